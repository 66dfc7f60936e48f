// Each link's latent count, and its split over communities, covariates and memory features.

constexpr int kLinkBlock = 1024;

class BlockAllocator {
 public:
  BlockAllocator(const AllocationProblem& problem, Key key, int64_t block, BlockShares& shares)
      : p(problem), random_(key, block), shares_(shares) {}

  void run(int64_t begin, int64_t end) {
    for (int64_t first = begin; first < end; first += kLinkGroup) {
      gather_group(first, std::min(end, first + kLinkGroup));
      if (!group_.size) continue;
      if (p.communities) communities_.weigh(p, group_);
      if (p.effects) effects_.weigh(p, group_);
      if (p.start) memory_.weigh(p, group_);
      deal_first_units();
      for (int index = 0; index < unsettled_.size; ++index) settle(unsettled_.member[index]);
      place(communities_, units_[0], shares_.community, end - begin);
      place(effects_, units_[1], shares_.effect, end - begin);
      place(memory_, units_[2], shares_.memory, end - begin);
    }
  }

 private:
  // Past this many, a link's units are not worth placing one by one.
  static constexpr int kMostUnits = 32;

  template <int kEach>
  struct Members {
    int32_t member[kEach * kLinkGroup + kLanes];
    int size = 0;

    PGRE_INLINE void add(Ints members, uint32_t lanes) {
      store_packed(member + size, members, lanes);
      size += __builtin_popcount(lanes);
    }
  };

  // Lists the present links whose indices are in range. Until it is drawn, a link's rate is NaN.
  void gather_group(int64_t begin, int64_t end) {
    group_.size = 0;
    for (int64_t first = begin; first < end; first += kLanes) {
      const int count = std::min<int64_t>(kLanes, end - first);
      const Ints present = load_flags(p.present + first, count);
      store_first(p.rate + first, present != 0 ? Floats{} + kNaN : Floats{}, count);
      const uint32_t lanes = lane_bits(present != 0) & below(p.step + first, count, p.steps) &
                             below(p.relation + first, count, p.relations) &
                             below(p.subject + first, count, p.entities) &
                             below(p.object + first, count, p.entities);
      store_packed(group_.link + group_.size, lane_numbers() + int32_t(first), lanes);
      group_.size += __builtin_popcount(lanes);
    }
  }

  static PGRE_INLINE uint32_t below(const int32_t* index, int count, uint32_t size) {
    return lane_bits((Words)load_first<Ints>(index, count) < size);
  }

  // Gives each ordinary link's first unit to a term, and lists the links that may need more.
  void deal_first_units() {
    for (int member = 0; member < group_.size; ++member) {
      rate_[member] = p.step_scale[p.step[group_.link[member]]];
      if (p.count) count_[member] = p.count[group_.link[member]];
    }
    unsettled_.size = 0;
    for (int first = 0; first < group_.size; first += kLanes) {
      const uint32_t real = (1u << std::min(kLanes, group_.size - first)) - 1;
      const Floats community = load(communities_.total + first);
      const Floats effect = load(effects_.total + first), memory = load(memory_.total + first);
      const Floats dense = community + effect, sum = dense + memory;
      const Floats rate = sum * load(rate_ + first);
      uint32_t ordinary = real & lane_bits(sum >= kSmallestSafeSum) &
                          lane_bits(rate >= kSmallestSafeSum) & lane_bits(community >= 0.0f) &
                          lane_bits(effect >= 0.0f) & lane_bits(memory >= 0.0f);
      uint32_t single;
      if (p.count) {
        const Ints count = load<Ints>(count_ + first);
        ordinary &= lane_bits(rate < kLargestRate) & lane_bits(count > 0);
        single = lane_bits(count == 1);
      } else {
        const Ints bits = random_.words();
        store(count_ + first, bits);
        ordinary &= lane_bits(rate <= float(kMostUnits));
        single = surely_one(bits, rate);
      }
      store(rate_ + first, (Floats)((Ints)rate & lane_mask(ordinary)));
      const Floats target =
          p.effects || p.start ? Random::fractions(random_.words()) * sum : Floats{};
      const uint32_t below_effects = lane_bits(target < community);
      const uint32_t below_memory = lane_bits(target < dense);
      const Ints members = lane_numbers() + first;
      units_[0].add(members, ordinary & below_effects);
      units_[1].add(members, ordinary & below_memory & ~below_effects);
      units_[2].add(members, ordinary & ~below_memory);
      unsettled_.add(members, real & ~(ordinary & single));
    }
    for (int member = 0; member < group_.size; ++member) {
      p.rate[group_.link[member]] = rate_[member];
    }
  }

  PGRE_INLINE void settle(int member) {
    const int32_t link = group_.link[member], known = count_[member];
    if (rate_[member] == 0) return split_all(link);
    const int64_t count =
        p.count ? known : positive_poisson(random_, rate_[member], Random::uniform(known));
    if (count > kMostUnits) return split_rest(link, count - 1);
    const float community = communities_.total[member], dense = community + effects_.total[member];
    for (int64_t unit = 1; unit < count; ++unit) {
      const float target = random_.fraction() * (dense + memory_.total[member]);
      auto& units = units_[(target >= community) + (target >= dense)];
      units.member[units.size++] = member;
    }
  }

  __attribute__((noinline)) void split_all(int32_t link) {
    const double rate = careful_.weigh(p, link);
    p.rate[link] = kNaN;
    if (std::isnan(rate) || (p.count && p.count[link] < 0)) return;
    // Reported as positive, since the likelihood takes its logarithm; the draws use it as it is.
    p.rate[link] = std::max<double>(rate, std::numeric_limits<float>::min());
    const int64_t count =
        p.count ? p.count[link] : positive_poisson(random_, rate, random_.uniform());
    careful_.split(p, link, count, random_, shares_);
  }

  __attribute__((noinline)) void split_rest(int32_t link, int64_t count) {
    if (std::isnan(careful_.weigh(p, link))) return void(p.rate[link] = kNaN);
    careful_.split(p, link, count, random_, shares_);
  }

  // Picks a cell of the term for each unit that fell in it.
  template <class AnyTerm>
  void place(AnyTerm& term, Members<kMostUnits>& units, std::vector<Share>& shares,
                         int64_t links) {
    const int size = std::exchange(units.size, 0);
    if (!size) return;
    if (shares.empty()) shares.reserve(links + links / 4);
    shares.resize(shares.size() + size);
    Share* const share = shares.data() + shares.size() - size;
    for (int first = 0; first < size; first += kLanes) {
      alignas(Floats) float u[kLanes], v[kLanes];
      store(u, Random::fractions(random_.words()));
      store(v, Random::fractions(random_.words()));
      for (int lane = 0; lane < std::min(kLanes, size - first); ++lane) {
        const int32_t member = units.member[first + lane], link = group_.link[member];
        share[first + lane] = {link, term.pick(p, member, link, u[lane], v[lane]), 1};
      }
    }
  }

  const AllocationProblem p;
  Random random_;
  BlockShares& shares_;
  Group group_;
  Communities communities_;
  Effects effects_;
  Memory memory_;
  CarefulSplit careful_;
  // 0 for a member that float cannot be trusted with.
  alignas(Floats) float rate_[kLinkGroup] = {};
  // The observed count, or the random bits that the count is drawn by.
  alignas(Floats) int32_t count_[kLinkGroup] = {};
  Members<1> unsettled_;
  Members<kMostUnits> units_[3];
};

void allocate(const Pool& pool, Key key, const AllocationProblem& p) {
  std::vector<BlockShares> blocks(divide_up(p.links, kLinkBlock));
  parallel_for(pool, blocks.size(), p.links * (60 + p.communities / 2), [&](int64_t block) {
    // Filled apart from `blocks`, where neighbours would share a cache line between threads.
    BlockShares shares;
    BlockAllocator(p, key, block, shares)
        .run(block * kLinkBlock, std::min(p.links, (block + 1) * kLinkBlock));
    blocks[block] = std::move(shares);
  });
  tally(pool, p, blocks);
}
