// The terms of the rate, weighed for a group of links at a time. Each loop does one thing for the
// whole group, without a branch that depends on the data, so that the links' work overlaps.

constexpr int kLinkGroup = 64;

PGRE_INLINE bool within(int64_t index, int64_t size) { return uint64_t(index) < uint64_t(size); }

// Covariates and traces are too many for the cache, and are read in bursts that the processor does
// not foresee. This asks for the floats that a later group will need.
PGRE_INLINE void read_ahead(const float* now, int64_t floats) {
  constexpr uintptr_t kAhead = 8192, kLine = 64;
  for (uintptr_t byte = 0; byte < 4 * uintptr_t(floats); byte += kLine) {
    __builtin_prefetch((const void*)(uintptr_t(now) + kAhead + byte), 0, 2);
  }
}

// Links in rising order. All that is kept about one has its place in this list: it is a member.
struct Group {
  int32_t link[kLinkGroup + kLanes];
  int size = 0;
};

template <class Vector>
struct Term {
  Categorical<Vector> cells[kLinkGroup];
  // Stays 0 for a term that the model lacks. NaN marks a member that cannot be weighed.
  alignas(Floats) float total[kLinkGroup] = {};
  Scratch running;
};

class Communities : public Term<Floats> {
 public:
  void weigh(const AllocationProblem& p, const Group& group) {
    const int64_t K = p.communities, room = divide_up(K, kLanes) * kLanes;
    float* sums = running.reserve(group.size * room);
    for (int member = 0; member < group.size; ++member) {
      const int64_t link = group.link[member];
      const float* weight = weights_of(p, link);
      if (weight != last_weight_) live_ = live_columns(last_weight_ = weight, K);
      sums = weigh_products(cells[member], sums, live_, p.subject_loading + p.subject[link] * K,
                            p.object_loading + p.object[link] * K, weight);
      total[member] = cells[member].total();
    }
  }

  PGRE_INLINE int32_t pick(const AllocationProblem& p, int member, int64_t, float u, float v) {
    // Only negative weights could lead past the last cell.
    return std::min<int64_t>(cells[member].draw(u, v), p.communities - 1);
  }

  static PGRE_INLINE const float* weights_of(const AllocationProblem& p, int64_t link) {
    return p.community_weight + (p.step[link] * p.relations + p.relation[link]) * p.communities;
  }

 private:
  // How many weights are left once the trailing vectors that hold only zeros are dropped.
  static PGRE_INLINE int64_t live_columns(const float* weight, int64_t size) {
    for (int64_t first = (size - 1) / kLanes * kLanes; first > 0; size = first, first -= kLanes) {
      if (lane_bits(load_first(weight + first, size - first) != 0.0f)) break;
    }
    return size;
  }

  // Links come in runs that share their weights.
  const float* last_weight_ = nullptr;
  int64_t live_ = 0;
};

class Effects : public Term<Floats> {
 public:
  void weigh(const AllocationProblem& p, const Group& group) {
    const int64_t F = p.effects;
    float* sums = running.reserve(group.size * divide_up(F, kLanes) * kLanes);
    for (int member = 0; member < group.size; ++member) {
      const int64_t link = group.link[member];
      read_ahead(p.covariates + link * F, F);
      sums = weigh_products(cells[member], sums, F, p.effect + p.relation[link] * F,
                            p.covariates + link * F);
      total[member] = cells[member].total();
    }
  }

  PGRE_INLINE int32_t pick(const AllocationProblem& p, int member, int64_t link, float u, float v) {
    const int64_t covariate = std::min<int64_t>(cells[member].draw(u, v), p.effects - 1);
    return p.relation[link] * p.effects + covariate;
  }
};

// Each entry of the history takes whole rows of decays.
class Memory : public Term<ShortFloats> {
 public:
  void weigh(const AllocationProblem& p, const Group& group) {
    int64_t first = p.entries, last = 0, longest = 0;
    for (int member = 0; member < group.size; ++member) {
      const int64_t begin = p.start[group.link[member]], end = p.start[group.link[member] + 1];
      const bool in_order = begin >= last && in_range(p, begin, end);
      total[member] = in_order ? 0 : kNaN;
      if (!in_order) continue;
      first = std::min(first, begin), last = end;
      longest = std::max(longest, end - begin);
    }
    if (first >= last) return;
    carry_.resize(std::max<size_t>(carry_.size(), last - first + 1));
    std::memset(carry_.data(), -1, 4 * (last - first));
    for (int member = 0; member < group.size; ++member) {
      if (total[member] == 0) carry_[p.start[group.link[member]] - first] = 0;
    }
    rows_ = divide_up(p.decays, kRow);
    halvings_ = 64 - __builtin_clzll(std::max<int64_t>(longest * rows_ - 1, 1));
    // Before the first row there is one of zeros, for reads that are then ignored.
    float* const sums = running.reserve(((last - first) * rows_ + 1) * kRow) + kRow;
    store(sums - kRow, ShortFloats{});
    rows_ == 1 ? sum_entries<true>(p, first, last, sums) : sum_entries<false>(p, first, last, sums);
    for (int member = 0; member < group.size; ++member) {
      if (total[member] != 0) continue;
      const int64_t begin = p.start[group.link[member]], end = p.start[group.link[member] + 1];
      const ShortInts totals = load<ShortInts>(sums + ((end - first) * rows_ - 1) * kRow);
      cells[member].set(sums + (begin - first) * rows_ * kRow, (end - begin) * rows_,
                        (ShortFloats)(totals & -int32_t(begin < end)));
      total[member] = cells[member].total();
    }
  }

  PGRE_INLINE int32_t pick(const AllocationProblem& p, int member, int64_t link, float u, float v) {
    const uint32_t cell = cells[member].draw(u, v, halvings_), padded = rows_ * kRow;
    const uint32_t entry = rows_ == 1 ? cell / kRow : cell / padded;
    const int64_t decay = std::min<int64_t>(cell - entry * padded, p.decays - 1);
    return p.slot[p.start[link] + entry] * p.decays + decay;
  }

  static PGRE_INLINE bool in_range(const AllocationProblem& p, int64_t begin, int64_t end) {
    return 0 <= begin && begin <= end && end <= p.entries;
  }

 private:
  static constexpr int kRow = kWidth<ShortFloats>;

  // One pass over all the links' entries, since a loop a link would end where no one can foresee.
  template <bool kOneRow>
  void sum_entries(const AllocationProblem& p, int64_t first, int64_t last, float* row) const {
    const int64_t D = p.decays, slots = p.slots, tail = D - (rows_ - 1) * kRow;
    const float *trace = p.trace + first * D, *const weights = p.memory_weight;
    const int32_t *const slot = p.slot + first, *const carry = carry_.data();
    ShortFloats sum = {};
    for (int64_t entry = 0; entry < last - first; ++entry, trace += D, row += kRow) {
      sum = (ShortFloats)((ShortInts)sum & carry[entry]);
      read_ahead(trace, kOneRow ? 1 : D);
      const float* weight = trace;
      if (__builtin_expect(within(slot[entry], slots), 1)) {
        weight = weights + slot[entry] * D;
      } else {
        sum += kNaN;
      }
      int64_t d = 0;
      for (; !kOneRow && d < D - tail; d += kRow, row += kRow) {
        store(row, sum += load<ShortFloats>(weight + d) * load<ShortFloats>(trace + d));
      }
      sum += load_first<ShortFloats>(weight + d, tail) * load_first<ShortFloats>(trace + d, tail);
      store(row, sum);
    }
  }

  // All bits where an entry adds to the sum before it, and none where it opens a link's.
  std::vector<int32_t> carry_;
  int64_t rows_ = 0;
  int halvings_ = 0;
};
