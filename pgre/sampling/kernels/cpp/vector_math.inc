// Elementary functions on vectors. Each series is cut where its next term is below float rounding.

// ln 2 in two parts; the first has so few bits that its product with an exponent is exact.
constexpr float kLn2High = 0.693359375f;
constexpr float kLn2Low = 0.6931471805599453 - kLn2High;

// The coefficients run from the constant term up.
template <class... Rest>
PGRE_INLINE Floats polynomial(Floats x, double constant, Rest... rest) {
  if constexpr (sizeof...(rest) == 0) {
    return Floats{} + float(constant);
  } else {
    return polynomial(x, rest...) * x + float(constant);
  }
}

PGRE_INLINE Floats square_root(Floats x) {
#if PGRE_LANES == 16
  return _mm512_maskz_sqrt_ps(0xffff, x);
#elif PGRE_LANES == 8
  return _mm256_sqrt_ps(x);
#else
  for (int lane = 0; lane < kLanes; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
#endif
}

// For positive, finite, normal x. With x = 2^e m and m near 1, ln m = 2 artanh((m - 1) / (m + 1)).
PGRE_INLINE Floats logarithm(Floats x) {
  constexpr uint32_t kRootHalfBits = 0x3f3504f3;
  const Ints exponent = (Ints)((Words)x - kRootHalfBits) >> 23;
  const Floats m = (Floats)((Words)x - ((Words)exponent << 23));
  const Floats s = (m - 1.0f) / (m + 1.0f), e = to_floats(exponent);
  return s * polynomial(s * s, 2., 2. / 3, 2. / 5, 2. / 7, 2. / 9) + e * kLn2Low + e * kLn2High;
}

// value · exp(x) for x in [-120, 0], underflowing only where the product itself does.
PGRE_INLINE Floats times_exp(Floats value, Floats x) {
  const Ints exponent = __builtin_convertvector(x * float(M_LOG2E) - 0.5f, Ints);
  const Floats e = to_floats(exponent), r = x - e * kLn2High - e * kLn2Low;
  const Floats series =
      polynomial(r, 1., 1., 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040);
  const Ints half = exponent >> 1;
  return value * series * (Floats)((half + 127) << 23) * (Floats)((exponent - half + 127) << 23);
}

// For x in [-π/2, π/2].
PGRE_INLINE Floats sine(Floats x) {
  return x * polynomial(x * x, 1., -1. / 6, 1. / 120, -1. / 5040, 1. / 362880, -1. / 39916800,
                        1. / 6227020800);
}
