// Choosing among weighted cells: quickly in float vectors, or carefully in double.

// A float sum below this may have lost terms to underflow, and is redone in double.
constexpr float kSmallestSafeSum = 1e-20f;

// Weights laid out in rows of one vector each. A draw picks a lane by the lanes' totals, and then a
// row by the running sums down that lane. A cell of weight 0 is never picked.
template <class Vector>
class Categorical {
 public:
  static constexpr int kRow = kWidth<Vector>;

  // `running` holds the sum of the first 1, 2, ... `rows` rows, and `totals` is the last of them.
  PGRE_INLINE void set(const float* running, int64_t rows, Vector totals) {
    running_ = running;
    rows_ = rows;
    cumulative_ = cumulative_sum(totals);
    positive_ = lane_bits(totals > 0.0f);
  }

  PGRE_INLINE float total() const { return cumulative_[kRow - 1]; }

  // Returns row · kRow + lane, by two fractions. The total must be positive and finite. A search
  // of at least `halvings` steps takes a foreseeable time, and may read the row before the first.
  PGRE_INLINE uint32_t draw(float u, float v, int halvings = 0) const {
    // The cumulative sums round differently from lane to lane, so an empty lane can seem to hold
    // the target, or no lane at all.
    const uint32_t past = lane_bits(cumulative_ > u * total()) & positive_;
    uint32_t cell = __builtin_expect(past, 1) ? __builtin_ctz(past) : 31 - __builtin_clz(positive_);
    const float target = v * running_[(rows_ - 1) * kRow + cell];
    for (uint32_t rows = rows_; halvings-- > 0 || rows > 1; rows -= rows / 2) {
      const uint32_t jump = rows / 2 * kRow;
      cell += jump & -uint32_t(running_[int64_t(cell + jump) - kRow] <= target);
    }
    return cell;
  }

 private:
  Vector cumulative_;
  const float* running_;
  int64_t rows_;
  uint32_t positive_;
};

// Weighs `size` cells by the product of the factors. `running` needs room for whole vectors; the
// end of what was used of it is returned.
template <class... Factor>
PGRE_INLINE float* weigh_products(Categorical<Floats>& cells, float* running, int64_t size,
                                  const Factor*... factor) {
  Floats sum = {};
  int64_t first = 0;
  for (; first + kLanes <= size; first += kLanes) {
    sum += (... * load(factor + first));
    store(running + first, sum);
  }
  if (first < size) {
    sum += (... * load_first(factor + first, size - first));
    store(running + first, sum);
    first += kLanes;
  }
  cells.set(running, uint64_t(first) / kLanes, sum);
  return running + first;
}

// Floats that start on a vector boundary, since a store across cache lines costs double.
class Scratch {
 public:
  // What was there is lost when it grows, and nothing is cleared.
  PGRE_INLINE float* reserve(int64_t floats) {
    if (size_ * kLanes < floats) rows_.reset(new Row[size_ = 2 * divide_up(floats, kLanes)]);
    return reinterpret_cast<float*>(rows_.get());
  }

 private:
  struct alignas(4 * kLanes) Row {
    float values[kLanes];
  };
  std::unique_ptr<Row[]> rows_;
  int64_t size_ = 0;
};

// NaN if any weight is negative.
double total_weight(const std::vector<double>& weights) {
  double total = 0;
  for (const double weight : weights) total += weight >= 0 ? weight : kNaN;
  return total;
}

// A multinomial draw by one binomial a cell, whatever the count. Calls take(cell, share) for each
// share above 0. The weights must have a positive, finite total, and are overwritten.
template <class Take>
void split_count(Random& random, int64_t count, std::vector<double>& weights, const Take& take) {
  // Each weight becomes its share of those up to it, which needs no subtraction.
  double total = 0;
  for (double& weight : weights) {
    total += weight;
    if (weight > 0) weight /= total;
  }
  for (int64_t cell = weights.size() - 1; count > 0; --cell) {
    if (const int64_t share = binomial(random, count, weights[cell])) {
      take(cell, share);
      count -= share;
    }
  }
}
