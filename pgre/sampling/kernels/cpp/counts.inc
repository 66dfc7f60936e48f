// Poisson and binomial draws: by inversion for small means, and otherwise by Hörmann's (1993)
// transformed rejection, PTRS and BTRS, whose letters and constants are kept.

constexpr double kRejectionMean = 10;

// std::lgamma writes to a global, so threads may not share it.
double log_factorial(double n) {
  double shift = 1;
  while (n < 16) shift *= ++n;
  const double r = 1 / (n * n);
  return (n + 0.5) * std::log(n) - n + std::log(std::sqrt(2 * M_PI) / shift) +
         (1. / 12 - (1. / 360 - r / 1260) * r) / n;
}

int64_t large_poisson(Random& random, double rate) {
  const double b = 0.931 + 2.53 * std::sqrt(rate), a = -0.059 + 0.02483 * b;
  const double inverse_alpha = 1.1239 + 1.1328 / (b - 3.4), v_r = 0.9277 - 3.6224 / (b - 2);
  while (true) {
    const double u = random.uniform() - 0.5, v = random.uniform(), u_s = 0.5 - std::abs(u);
    const double k = std::floor((2 * a / u_s + b) * u + rate + 0.43);
    if (u_s >= 0.07 && v <= v_r) return k;
    if (k < 0 || (u_s < 0.013 && v > u_s)) continue;
    const double log_mass = k * std::log(rate) - rate - log_factorial(k);
    if (std::log(v * inverse_alpha / (a / (u_s * u_s) + b)) <= log_mass) return k;
  }
}

// rate / (exp(rate) - 1). Its series is cut where the next term is far below a draw's 2⁻³².
PGRE_INLINE double chance_of_one(double rate) {
  if (rate > 0.5) return rate / (std::exp(rate) - 1);
  const double s = rate * rate;
  const double high = 1. / 30240 - s * (1. / 1209600 - s * (1. / 47900160));
  return 1 - rate / 2 + s * (1. / 12 - s * (1. / 720 - s * high));
}

// A Poisson draw given that it is not 0. A small rate's is decided by the uniform draw u.
PGRE_INLINE int64_t positive_poisson(Random& random, double rate, double u) {
  while (rate >= kRejectionMean) {
    if (const int64_t count = large_poisson(random, rate)) return count;
  }
  int64_t count = 1;
  for (double mass = chance_of_one(rate); u > mass && mass > 0; mass *= rate / ++count) {
    u -= mass;
  }
  return count;
}

// Lanes where positive_poisson gives 1 at these bits' uniform draw, since P(1) > 1 - rate / 2.
PGRE_INLINE uint32_t surely_one(Ints bits, Floats rate) {
  return lane_bits(Random::fractions(bits) + 0.5f * rate < 1 - 0x1p-21f);
}

int64_t large_binomial(Random& random, double n, double p) {
  const double spread = std::sqrt(n * p * (1 - p)), mode = std::floor((n + 1) * p);
  const double b = 1.15 + 2.53 * spread, a = -0.0873 + 0.0248 * b + 0.01 * p;
  const double alpha = (2.83 + 5.1 / b) * spread, v_r = 0.92 - 4.2 / b;
  while (true) {
    const double u = random.uniform() - 0.5, v = random.uniform(), u_s = 0.5 - std::abs(u);
    const double k = std::floor((2 * a / u_s + b) * u + n * p + 0.5);
    if (k < 0 || k > n) continue;
    if (u_s >= 0.07 && v <= v_r) return k;
    const double log_ratio = log_factorial(mode) + log_factorial(n - mode) - log_factorial(k) -
                             log_factorial(n - k) + (k - mode) * std::log(p / (1 - p));
    if (std::log(v * alpha / (a / (u_s * u_s) + b)) <= log_ratio) return k;
  }
}

int64_t binomial(Random& random, int64_t n, double p) {
  if (p > 0.5) return n - binomial(random, n, 1 - p);
  if (n * p >= kRejectionMean) return large_binomial(random, n, p);
  double u = random.uniform();
  if (u <= 1 - n * p) return 0;  // A lower bound on P(0).
  int64_t count = 0;
  for (double mass = std::exp(n * std::log1p(-p)); u > mass && mass > 0 && count < n; ++count) {
    u -= mass;
    mass *= p / (1 - p) * (n - count) / (count + 1);
  }
  return count;
}
