// Each link's latent count, and its split over communities, covariates and memory features.

constexpr int kLinkBlock = 512;

// Links are weighed a few at a time before any is drawn, so that their loads overlap.
constexpr int kLinkGroup = 8;

// A count at this rate is thousands of standard deviations short of overflowing int32.
constexpr double kLargestRate = 2e9;

class BlockAllocator {
 public:
  BlockAllocator(const AllocationProblem& problem, Key key, int64_t block, BlockShares& shares)
      : p(problem), random_(key, block), shares_(shares) {}

  void run(int64_t begin, int64_t end) {
    if (p.communities) shares_.community.reserve(2 * (end - begin));
    if (p.effects) shares_.effect.reserve(2 * (end - begin));
    if (p.start) shares_.memory.reserve(2 * (end - begin));
    for (int64_t first = begin; first < end; first += kLinkGroup) {
      int size = 0;
      for (int64_t link = first; link < std::min(end, first + kLinkGroup); ++link) {
        p.rate[link] = p.present[link] ? kNaN : 0;
        if (p.present[link] && weigh(link, group_[size])) ++size;
      }
      for (int member = 0; member < size; ++member) draw(group_[member]);
    }
  }

 private:
  struct WeighedLink {
    Categorical<Floats> communities, effects;
    Categorical<FourFloats> features;
    Scratch community_sums, effect_sums, feature_sums;
    const float *subject, *object, *weight;
    int32_t link;
  };

  static PGRE_INLINE bool within(int64_t index, int64_t size) {
    return uint64_t(index) < uint64_t(size);
  }

  // False if an index is out of range.
  PGRE_INLINE bool weigh(int64_t link, WeighedLink& w) {
    const int64_t K = p.communities;
    if (!within(p.subject[link], p.entities) || !within(p.object[link], p.entities) ||
        !within(p.step[link], p.steps) || !within(p.relation[link], p.relations)) {
      return false;
    }
    w.link = link;
    w.subject = p.subject_loading + p.subject[link] * K;
    w.object = p.object_loading + p.object[link] * K;
    w.weight = p.community_weight + (p.step[link] * p.relations + p.relation[link]) * K;
    if (w.weight != last_weight_) {
      last_weight_ = w.weight;
      live_ = live_columns(w.weight, K);
    }
    if (K) {
      float* const running = w.community_sums.reserve(K);
      weigh_products(w.communities, running, live_, w.subject, w.object, w.weight);
    }
    if (const int64_t F = p.effects) {
      weigh_products(w.effects, w.effect_sums.reserve(F), F, p.effect + p.relation[link] * F,
                     p.covariates + link * F);
    }
    return !p.start || weigh_features(link, w);
  }

  // How many weights are left once the trailing vectors that hold only zeros are dropped.
  static PGRE_INLINE int64_t live_columns(const float* weight, int64_t size) {
    for (int64_t first = (size - 1) / kLanes * kLanes; first > 0; size = first, first -= kLanes) {
      if (lane_bits(load_first(weight + first, size - first) != 0.0f)) break;
    }
    return size;
  }

  // Each entry of the history takes whole rows of four decays.
  PGRE_INLINE bool weigh_features(int64_t link, WeighedLink& w) {
    const int64_t begin = p.start[link], end = p.start[link + 1], D = p.decays;
    if (begin < 0 || begin > end || end > p.entries) return false;
    const int64_t rows = (end - begin) * divide_up(D, 4);
    float* const running = w.feature_sums.reserve(4 * rows);
    float* row = running;
    FourFloats sum = {};
    for (int64_t entry = begin; entry < end; ++entry) {
      if (!within(p.slot[entry], p.slots)) return false;
      const float *weight = p.memory_weight + p.slot[entry] * D, *trace = p.trace + entry * D;
      for (int64_t d = 0; d < D; d += 4, row += 4) {
        const int count = std::min<int64_t>(4, D - d);
        sum += load_first<FourFloats>(weight + d, count) * load_first<FourFloats>(trace + d, count);
        store(row, sum);
      }
    }
    w.features.set(running, rows, sum);
    return true;
  }

  // The usual link has a small count, and places one unit of it at a time.
  PGRE_INLINE void draw(const WeighedLink& w) {
    const int32_t link = w.link;
    const float community = p.communities ? w.communities.total() : 0;
    const float effect = p.effects ? w.effects.total() : 0, dense = community + effect;
    const float memory = p.start ? w.features.total() : 0;
    const float sum = dense + memory, rate = sum * p.step_scale[p.step[link]];
    const float units = p.count ? uint32_t(p.count[link]) : rate;
    if (!(sum >= kSmallestSafeSum && rate >= kSmallestSafeSum && rate < kLargestRate &&
          units <= 16 + (p.communities + p.effects) / 4 && community >= 0 && effect >= 0 &&
          memory >= 0)) {
      return draw_in_double(w);
    }
    p.rate[link] = rate;
    for (int64_t count = count_of(link, rate); count > 0; --count) {
      const float target = community == sum ? 0 : random_.fraction() * sum;
      if (target < community) {
        // Only negative weights could lead past the last cell.
        take_community(link, std::min<int64_t>(w.communities.draw(random_), p.communities - 1), 1);
      } else if (target < dense) {
        take_effect(link, std::min<int64_t>(w.effects.draw(random_), p.effects - 1), 1);
      } else {
        const uint32_t cell = w.features.draw(random_), padded = 4 * divide_up(p.decays, 4);
        take_feature(link, cell / padded, std::min<int64_t>(cell % padded, p.decays - 1), 1);
      }
    }
  }

  // For large counts, at a cost that does not grow with them, and for rates beyond float's range.
  __attribute__((noinline)) void draw_in_double(const WeighedLink& w) {
    const int64_t link = w.link, K = p.communities, F = p.effects, D = p.decays;
    const int64_t begin = p.start ? p.start[link] : 0, end = p.start ? p.start[link + 1] : 0;
    rates_.resize(K + F + (end - begin) * D);
    double* cell_rate = rates_.data();
    for (int64_t k = 0; k < K; ++k) {
      *cell_rate++ = double(w.subject[k]) * w.object[k] * w.weight[k];
    }
    for (int64_t f = 0; f < F; ++f) {
      *cell_rate++ = double(p.effect[p.relation[link] * F + f]) * p.covariates[link * F + f];
    }
    for (int64_t entry = begin; entry < end; ++entry) {
      const float *weight = p.memory_weight + p.slot[entry] * D, *trace = p.trace + entry * D;
      for (int64_t d = 0; d < D; ++d) *cell_rate++ = double(weight[d]) * trace[d];
    }
    const double rate = total_weight(rates_) * p.step_scale[p.step[link]];
    if (!(rate > 0 && rate <= kLargestRate) || (p.count && p.count[link] < 0)) return;
    // Reported as positive, since the likelihood takes its logarithm; the draws use it as it is.
    p.rate[link] = std::max<double>(rate, std::numeric_limits<float>::min());
    split_count(random_, count_of(link, rate), rates_, [&](int64_t cell, int32_t count) {
      if (cell < K) return take_community(link, cell, count);
      if (cell < K + F) return take_effect(link, cell - K, count);
      take_feature(link, (cell - K - F) / D, (cell - K - F) % D, count);
    });
  }

  PGRE_INLINE int64_t count_of(int64_t link, double rate) {
    return p.count ? p.count[link] : positive_poisson(random_, rate);
  }

  PGRE_INLINE void take_effect(int32_t link, int64_t covariate, int32_t count) {
    shares_.effect.push_back({link, int32_t(p.relation[link] * p.effects + covariate), count});
  }

  PGRE_INLINE void take_community(int32_t link, int32_t community, int32_t count) {
    shares_.community.push_back({link, community, count});
  }

  // `entry` counts from the link's first.
  PGRE_INLINE void take_feature(int32_t link, int64_t entry, int64_t decay, int32_t count) {
    const int32_t cell = p.slot[p.start[link] + entry] * p.decays + decay;
    shares_.memory.push_back({link, cell, count});
  }

  const AllocationProblem p;
  Random random_;
  BlockShares& shares_;
  WeighedLink group_[kLinkGroup];
  std::vector<double> rates_;
  // Links come in runs that share their weights.
  const float* last_weight_ = nullptr;
  int64_t live_ = 0;
};

void allocate(const Pool& pool, Key key, const AllocationProblem& p) {
  std::vector<BlockShares> blocks(divide_up(p.links, kLinkBlock));
  parallel_for(pool, blocks.size(), p.links * (100 + p.communities / 2), [&](int64_t block) {
    // Filled apart from `blocks`, where neighbours would share a cache line between threads.
    BlockShares shares;
    BlockAllocator(p, key, block, shares)
        .run(block * kLinkBlock, std::min(p.links, (block + 1) * kLinkBlock));
    blocks[block] = std::move(shares);
  });
  tally(pool, p, blocks);
}
