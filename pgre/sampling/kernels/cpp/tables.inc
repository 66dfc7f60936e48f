// Chinese restaurant table counts, and their split over source relations.

constexpr int kCrtBlock = 2048;

// With `seated` customers in, the next opens a table with probability a / (a + seated).
int32_t count_tables(Random& random, int64_t customers, double a) {
  if (!(a > 0)) return 1;
  if (a == kInfinity) return customers;
  // A skip costs about as much as this many coin tosses.
  constexpr int kTossesPerSkip = 16;
  int32_t tables = 1;
  int64_t seated = 1;
  const int64_t tossed = customers <= 2 * kTossesPerSkip
                             ? customers
                             : std::min<double>(customers, kTossesPerSkip * a);
  for (; seated < tossed; ++seated) tables += random.uniform() * (a + seated) < a;
  // The probability only falls, so skip geometrically at its present value and then thin.
  while (seated < customers) {
    const double bound = a / (a + seated), u = random.uniform();
    if (u > bound * (customers - seated)) break;  // Past the last customer, without a logarithm.
    const double next = seated + std::floor(std::log(1 - u) / std::log1p(-bound));
    if (next >= customers) break;
    tables += random.uniform() * (a + next) < a + seated;
    seated = next + 1;
  }
  return tables;
}

void crt_block(Random& random, const CrtProblem& p, int64_t begin, int64_t end) {
  for (int64_t first = begin; first < end; first += kLanes) {
    const int count = std::min<int64_t>(kLanes, end - first);
    const Ints customers = load_first<Ints>(p.customers + first, count);
    store_first(p.tables + first, (customers > 0) & 1, count);
    for (uint32_t lanes = lane_bits(customers > 1); lanes; lanes &= lanes - 1) {
      const int64_t index = first + __builtin_ctz(lanes);
      const float concentration = p.concentration[p.shared_concentration ? 0 : index];
      p.tables[index] = count_tables(random, p.customers[index], concentration);
    }
  }
}

void crt(const Pool& pool, Key key, const CrtProblem& p) {
  parallel_for(pool, divide_up(p.size, kCrtBlock), 5 * p.size, [&](int64_t block) {
    Random random(key, block);
    crt_block(random, p, block * kCrtBlock, std::min(p.size, (block + 1) * kCrtBlock));
  });
}

// Runs on one thread: it is called once a step, and even hundreds of relations take microseconds.
void split_tables(Key key, const SplitProblem& p) {
  const int64_t R = p.relations, K = p.communities;
  std::fill_n(p.by_source, R * K, 0);
  std::fill_n(p.by_transition, R * R, 0);
  Random random(key, 0);
  Scratch scratch;
  float* running = scratch.reserve(R);
  std::vector<float> previous(R);
  std::vector<int32_t> targets(R);
  std::vector<double> weights(R);
  for (int64_t k = 0; k < K; ++k) {
    int64_t occupied = 0;
    for (int64_t r = 0; r < R; ++r) {
      previous[r] = p.previous[r * K + k];
      targets[occupied] = r;
      occupied += p.tables[r * K + k] > 0;
    }
    for (int64_t index = 0; index < occupied; ++index) {
      const int64_t r = targets[index], tables = p.tables[r * K + k];
      const float* transition = p.transition + r * R;
      const auto take = [&](int64_t source, int32_t share) {
        p.by_source[source * K + k] += share;
        p.by_transition[r * R + source] += share;
      };
      Categorical<Floats> sources;
      weigh_products(sources, running, R, transition, previous.data());
      if (tables <= 16 + 2 * R && sources.total() >= kSmallestSafeSum &&
          sources.total() < kInfinity) {
        for (int64_t table = 0; table < tables; ++table) {
          const float u = random.fraction(), v = random.fraction();
          take(std::min<int64_t>(sources.draw(u, v), R - 1), 1);
        }
        continue;
      }
      for (int64_t source = 0; source < R; ++source) {
        weights[source] = double(transition[source]) * previous[source];
      }
      const double total = total_weight(weights);
      if (total > 0 && total < kInfinity) {
        split_count(random, tables, weights, take);
      } else {
        take(r, tables);  // No source has any weight: the tables stay with their own relation.
      }
    }
  }
}
