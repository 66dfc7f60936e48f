"""Communities: Σ_k δ[t,r,k] φ[i,k] ψ[j,k], where the weights δ follow a gamma chain in time."""
