// A checksum that finds accidental damage and change. It is not cryptographic.
#include <Rcpp/Lightest>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>

namespace {

// Those of the 64-bit FNV-1a hash.
constexpr std::uint64_t kBasis = 0xcbf29ce484222325ULL;
constexpr std::uint64_t kPrime = 0x100000001b3ULL;

SEXP hexadecimal(std::uint64_t hash) {
  std::string text;
  for (int shift = 60; shift >= 0; shift -= 4) {
    text += "0123456789abcdef"[(hash >> shift) & 15U];
  }
  return Rcpp::wrap(text);
}

}  // namespace

// Of the bytes after the first `skip`.
// [[Rcpp::export(rng = false)]]
SEXP cpp_checksum(SEXP bytes, int skip) {
  const Rcpp::RawVector data(bytes);
  std::uint64_t hash = kBasis;
  const R_xlen_t size = data.size();
  const unsigned char* begin = data.begin();
  for (R_xlen_t i = skip; i < size; ++i) hash = (hash ^ begin[i]) * kPrime;
  return hexadecimal(hash);
}

// Of numbers as single precision holds them, with all missing ones alike.
// [[Rcpp::export(rng = false)]]
SEXP cpp_numbers_checksum(SEXP numbers) {
  constexpr double kLargest = 3e38;
  std::uint64_t hash = kBasis;
  for (const double number : Rcpp::NumericVector(numbers)) {
    std::uint32_t bits = ~0U;
    if (std::abs(number) < kLargest) {
      const auto single = static_cast<float>(number);
      std::memcpy(&bits, &single, sizeof bits);
    }
    hash = (hash ^ bits) * kPrime;
  }
  return hexadecimal(hash);
}
