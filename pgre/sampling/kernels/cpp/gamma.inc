// Gamma draws by Marsaglia and Tsang (2000). A shape a below 1 uses Gam(a + 1) · exp(-Exp(1) / a).

constexpr int kGammaBlock = 1024;

// Below this, the boost takes any Gam(a + 1) draw under the smallest normal float.
constexpr float kLogUnderflow = -100;

// The draws that still need a proposal, packed so that every lane does useful work.
struct PendingDraws {
  alignas(Floats) int32_t index[kGammaBlock + kLanes];
  alignas(Floats) float shape[kGammaBlock + kLanes], log_boost[kGammaBlock + kLanes];
  int size = 0;

  PGRE_INLINE void add(uint32_t lanes, Ints indices, Floats shapes, Floats log_boosts) {
    store_packed(index + size, indices, lanes);
    store_packed(shape + size, shapes, lanes);
    store_packed(log_boost + size, log_boosts, lanes);
    size += __builtin_popcount(lanes);
  }
};

// Proposes d (1 + t)³ for shapes of 1 or more, and returns the lanes to reject.
PGRE_INLINE uint32_t propose_gamma(Random& random, Floats shape, Floats& draw) {
  const Floats d = shape - 1.0f / 3;
  const Floats t = random.normals() / (3.0f * square_root(d)), w = 1.0f + t, t2 = t * t;
  // The log acceptance ratio is 3d (ln(1 + t) - t + t²/2 - t³/3). Large shapes have small t, where
  // those terms cancel, so there it is summed from the t⁴ term on.
  const Floats direct = logarithm(w) - t * polynomial(t, 1., -1. / 2, 1. / 3);
  const Floats series =
      t2 * t2 * polynomial(t, -1. / 4, 1. / 5, -1. / 6, 1. / 7, -1. / 8, 1. / 9, -1. / 10, 1. / 11);
  const Floats log_ratio = 3.0f * (d * (t2 < 1.0f / 64 ? series : direct));
  draw = t2 < 1.0f / 64 ? d + d * (t * polynomial(t, 3., 3., 1.)) : d * w * w * w;
  return lane_bits(w <= 0.0f) | lane_bits(log_ratio < -random.exponentials());
}

void gamma_block(Random& random, const float* shapes, float* draws, int size) {
  // One exponential settles a shape of 1, and a draw that underflows.
  PendingDraws pending;
  for (int first = 0; first < size; first += kLanes) {
    const int count = std::min(kLanes, size - first);
    const Floats shape = load_first(shapes + first, count), exponential = random.exponentials();
    const Floats log_boost = shape < 1.0f ? -exponential / shape : Floats{};
    const Floats edge = shape == kInfinity ? shape : shape >= 0.0f ? Floats{} : Floats{} + kNaN;
    store_first(draws + first, shape == 1.0f ? exponential : edge, count);
    const uint32_t open = lane_bits(shape > 0.0f) & lane_bits(shape < kInfinity) &
                          lane_bits(shape != 1.0f) & lane_bits(log_boost > kLogUnderflow);
    pending.add(open, lane_numbers() + first, shape < 1.0f ? shape + 1.0f : shape, log_boost);
  }
  // Each round moves its rejects to the front of the list that it is reading.
  while (const int waiting = std::exchange(pending.size, 0)) {
    for (int first = 0; first < waiting; first += kLanes) {
      const int count = std::min(kLanes, waiting - first);
      const Ints index = load_first<Ints>(pending.index + first, count);
      const Floats shape = load_first(pending.shape + first, count);
      const Floats log_boost = load_first(pending.log_boost + first, count);
      Floats draw;
      const uint32_t rejected = propose_gamma(random, shape, draw) & ((1u << count) - 1);
      draw = times_exp(draw, log_boost);
      for (int lane = 0; lane < count; ++lane) draws[pending.index[first + lane]] = draw[lane];
      pending.add(rejected, index, shape, log_boost);
    }
  }
}

void gamma(const Pool& pool, Key key, const GammaProblem& p) {
  parallel_for(pool, divide_up(p.size, kGammaBlock), 10 * p.size, [&](int64_t block) {
    Random random(key, block);
    const int64_t first = block * kGammaBlock;
    const int size = std::min<int64_t>(kGammaBlock, p.size - first);
    gamma_block(random, p.shape + first, p.draw + first, size);
  });
}
