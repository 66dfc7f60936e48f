// Summing the links' latent counts. Threads record shares and each sum then has a single writer,
// so there are no atomic additions and no copies of the large arrays.

// Part of a link's count. The cell is a community, or an index into the memory weights or effects.
struct Share {
  int32_t link, cell, count;
};

struct BlockShares {
  std::vector<Share> community, memory, effect;
};

// Adds each share to sums[position(share)], and marks the links that overflow one.
template <class Position>
void add_shares(const AllocationProblem& p, const std::vector<BlockShares>& blocks,
                std::vector<Share> BlockShares::*part, int32_t* sums, Position position) {
  for (const BlockShares& block : blocks) {
    for (const Share& share : block.*part) {
      int32_t& sum = sums[position(share)];
      if (__builtin_add_overflow(sum, share.count, &sum)) {
        float failed = kNaN;
        __atomic_store(p.rate + share.link, &failed, __ATOMIC_RELAXED);
      }
    }
  }
}

void tally(const Pool& pool, const AllocationProblem& p, const std::vector<BlockShares>& blocks) {
  const int64_t K = p.communities, loadings = p.entities * K, weights = p.steps * p.relations * K;
  parallel_for(pool, 4, 20 * p.links + loadings + weights, [&](int64_t sum) {
    if (sum == 0) {
      std::fill_n(p.by_object, loadings, 0);
      add_shares(p, blocks, &BlockShares::community, p.by_object,
                 [&](Share s) { return p.object[s.link] * K + s.cell; });
    } else if (sum == 1) {
      std::fill_n(p.by_subject, loadings, 0);
      add_shares(p, blocks, &BlockShares::community, p.by_subject,
                 [&](Share s) { return p.subject[s.link] * K + s.cell; });
    } else if (sum == 2) {
      std::fill_n(p.by_step, weights, 0);
      add_shares(p, blocks, &BlockShares::community, p.by_step, [&](Share s) {
        return (p.step[s.link] * p.relations + p.relation[s.link]) * K + s.cell;
      });
    } else {
      std::fill_n(p.by_slot, p.slots * p.decays, 0);
      std::fill_n(p.by_effect, p.relations * p.effects, 0);
      std::fill_n(p.memory_by_step, p.steps, 0);
      for (const auto& [part, by_cell] : {std::pair(&BlockShares::memory, p.by_slot),
                                          std::pair(&BlockShares::effect, p.by_effect)}) {
        add_shares(p, blocks, part, by_cell, [](Share s) { return s.cell; });
        add_shares(p, blocks, part, p.memory_by_step, [&](Share s) { return p.step[s.link]; });
      }
    }
  });
}
