#include "trails.h"

namespace radisr::search {

namespace {

// The gradient times the way, over the rise, is 2 on a quadratic and 1 on a
// cone. Outside these limits the place is not where the climb is heading.
constexpr double kLeastSlope = 0.6;
constexpr double kMostSlope = 4.0;
// Halfway, a quadratic has made 3/4 of the rise, and a cone 1/2.
constexpr double kClear = 0.45;

}  // namespace

void Trails::add(const Vector& x, double height, int owner, bool mode) {
  if (mode) modes_.push_back(length(heights_));
  append(places_, x);
  heights_.push_back(height);
  owners_.push_back(owner);
}

void Trails::hand_over(int from, int to) {
  std::replace(owners_.begin(), owners_.end(), from, to);
}

Vector Trails::at(int place, const Domain& domain) const {
  const auto first = places_.begin() + place * domain.size();
  return {first, first + domain.size()};
}

Vector Trails::way(const Climb& climb, int place, const Domain& domain) const {
  Vector gap = domain.gap(climb.local().x, at(place, domain));
  if (climb.level().known()) gap[climb.level().axis] = 0.0;
  return gap;
}

int Trails::goal_for(const Climb& climb, int id, bool nearest,
                     const Domain& domain) const {
  const double own = climb.height(domain);
  // While it gains fast, a climb is still choosing its valley.
  const double least = own + std::max(climb.pace(1), 1.0);
  int goal = -1;
  double best = -kInf;
  for (int place = 0; place < length(heights_); ++place) {
    if (owners_[place] == id || !(heights_[place] > least)) continue;
    const Vector gap = way(climb, place, domain);
    const double slope = dot(climb.local().gradient, gap) /
                         climb.rise_to(heights_[place], domain);
    if (!(slope > kLeastSlope && slope < kMostSlope)) continue;
    const double score = nearest
                             ? -dot(gap, multiply(climb.local().curvature, gap))
                             : heights_[place];
    if (score > best) {
      best = score;
      goal = place;
    }
  }
  return goal;
}

int Trails::above(const Mode& evolution, int id, const Domain& domain) const {
  int goal = -1;
  double nearest = kInf;
  for (const int place : modes_) {
    if (owners_[place] == id || !(heights_[place] > evolution.value)) continue;
    const double distance =
        evolution.squared_distance(at(place, domain), domain);
    if (distance < nearest) {
      nearest = distance;
      goal = place;
    }
  }
  return goal;
}

Mode Trails::halfway(const Climb& climb, int place,
                     const Domain& domain) const {
  return {add_scaled(climb.local().x, 0.5, way(climb, place, domain)),
          climb.local().value + kClear * climb.rise_to(heights_[place], domain),
          {}};
}

Mode Trails::halfway(const Mode& evolution, int place,
                     const Domain& domain) const {
  return {
      add_scaled(evolution.x, 0.5, domain.gap(evolution.x, at(place, domain))),
      evolution.value + kClear * (heights_[place] - evolution.value),
      {}};
}

}  // namespace radisr::search
