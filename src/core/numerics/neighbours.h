// Exact nearest neighbours, in Euclidean distance.
#ifndef RADISR_CORE_NUMERICS_NEIGHBOURS_H
#define RADISR_CORE_NUMERICS_NEIGHBOURS_H

#include <memory>
#include <mutex>

#include "tree_index.h"

namespace radisr {

// k entries for each query in turn, nearest first; an id of -1 means too few.
struct Found {
  Found() = default;
  Found(int queries, int k)
      : k(k),
        squared(static_cast<std::size_t>(queries) * k, kInf),
        ids(squared.size(), -1) {}

  int k = 0;
  Vector squared;
  Indices ids;
};

// Several threads may search at once.
class Neighbours {
 public:
  int size() const { return nodes_.rows(); }
  void add(const Matrix& x) { nodes_.append(x); }

  // How many queries are best asked together.
  int block_size() const;

  // Query i leaves out node skip[i], where that is given and not -1.
  Found nearest(const Matrix& x, int k, const int* skip = nullptr) const;

  // Offers these nodes, numbered from `first`, to what was found among earlier
  // ones. The earlier distances cut most searches short.
  void improve(const Matrix& x, int first, const int* skip, Found& found) const;

 private:
  // Made when first needed, since a few queries do without it.
  const TreeIndex& index() const;

  Matrix nodes_;
  mutable TreeIndex index_;
  std::shared_ptr<std::mutex> indexing_ = std::make_shared<std::mutex>();
};

}  // namespace radisr

#endif
