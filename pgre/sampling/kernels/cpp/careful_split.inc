// One link's count split in double, where the vectors of terms.inc would be slow or imprecise.

// A count at this rate is thousands of standard deviations short of overflowing int32.
constexpr float kLargestRate = 2e9;

// For large counts, at a cost that does not grow with them, and for rates beyond float's range.
class CarefulSplit {
 public:
  // The link's rate, or NaN if it has none that a count can be drawn at.
  double weigh(const AllocationProblem& p, int64_t link) {
    const int64_t K = p.communities, F = p.effects, D = p.decays;
    const int64_t begin = p.start ? p.start[link] : 0, end = p.start ? p.start[link + 1] : 0;
    if (!Memory::in_range(p, begin, end)) return kNaN;
    rates_.resize(K + F + (end - begin) * D);
    double* cell_rate = rates_.data();
    for (int64_t k = 0; k < K; ++k) {
      *cell_rate++ = double(p.subject_loading[p.subject[link] * K + k]) *
                     p.object_loading[p.object[link] * K + k] * Communities::weights_of(p, link)[k];
    }
    for (int64_t f = 0; f < F; ++f) {
      *cell_rate++ = double(p.effect[p.relation[link] * F + f]) * p.covariates[link * F + f];
    }
    for (int64_t entry = begin; entry < end; ++entry) {
      if (!within(p.slot[entry], p.slots)) return kNaN;
      const float *weight = p.memory_weight + p.slot[entry] * D, *trace = p.trace + entry * D;
      for (int64_t d = 0; d < D; ++d) *cell_rate++ = double(weight[d]) * trace[d];
    }
    const double rate = total_weight(rates_) * p.step_scale[p.step[link]];
    return rate > 0 && rate <= kLargestRate ? rate : kNaN;
  }

  // The link must be the one last weighed.
  void split(const AllocationProblem& p, int32_t link, int64_t count, Random& random,
             BlockShares& shares) {
    const int32_t K = p.communities, F = p.effects, D = p.decays;
    split_count(random, count, rates_, [&](int32_t cell, int32_t share) {
      if (cell < K) return shares.community.push_back({link, cell, share});
      cell -= K;
      if (cell < F) return shares.effect.push_back({link, p.relation[link] * F + cell, share});
      cell -= F;
      shares.memory.push_back({link, p.slot[p.start[link] + cell / D] * D + cell % D, share});
    });
  }

 private:
  std::vector<double> rates_;
};
