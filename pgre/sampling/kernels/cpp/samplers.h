// What the bindings ask of the samplers: one unbatched problem at a time, as row-major arrays.
// interface.py says what the arrays mean.
#pragma once

#include <cstdint>

#include "threads.h"

namespace pgre {

struct Key {
  uint32_t first, second;
};

struct GammaProblem {
  int64_t size;
  const float* shape;
  float* draw;
};

struct CrtProblem {
  int64_t size;
  bool shared_concentration;
  const int32_t* customers;
  const float* concentration;
  int32_t* tables;
};

struct SplitProblem {
  int64_t relations, communities;
  const int32_t* tables;
  const float *transition, *previous;
  int32_t *by_source, *by_transition;
};

// `count` is null where counts are not observed, and `start` without memory.
struct AllocationProblem {
  int64_t links, entities, steps, relations, communities, entries, slots, decays, effects;
  const int32_t *step, *relation, *subject, *object;
  const bool* present;
  const int32_t *count, *start, *slot;
  const float *trace, *subject_loading, *object_loading, *community_weight, *memory_weight;
  const float *step_scale, *covariates, *effect;
  int32_t *by_subject, *by_object, *by_step, *by_slot, *memory_by_step;
  float* rate;
  int32_t* by_effect;
};

struct Samplers {
  void (*gamma)(const Pool&, Key, const GammaProblem&);
  void (*crt)(const Pool&, Key, const CrtProblem&);
  void (*split_tables)(Key, const SplitProblem&);
  void (*allocate)(const Pool&, Key, const AllocationProblem&);
};

// The samplers with the widest vectors this processor has, up to `max_lanes` floats.
const Samplers& widest_samplers(int max_lanes);

}  // namespace pgre
