// What R cannot ask of the operating system, or of its own memory manager.
#include <Rcpp/Lightest>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <string>

#ifdef _WIN32
#include <io.h>
#else
#include <dlfcn.h>
#include <fcntl.h>
#include <unistd.h>
#endif

namespace {

// Some file systems cannot sync, which is no fault of the data.
bool sync_file(std::FILE* file) {
#ifdef _WIN32
  return _commit(_fileno(file)) == 0;
#else
#ifdef F_FULLFSYNC
  // On macOS, fsync() leaves the data in the drive's cache.
  if (fcntl(fileno(file), F_FULLFSYNC) == 0) return true;
#endif
  return fsync(fileno(file)) == 0 || errno == EINVAL || errno == ENOTSUP;
#endif
}

// A function of GNU OpenMP, if something has loaded that library. The other
// OpenMP libraries survive a fork by themselves.
void* gomp_function([[maybe_unused]] const char* name) {
#ifdef _WIN32
  return nullptr;
#else
  void* library = dlopen("libgomp.so.1", RTLD_LAZY | RTLD_NOLOAD);
  return library == nullptr ? nullptr : dlsym(library, name);
#endif
}

}  // namespace

// Appends to a file, and gives the system's complaint or "". R's connections
// neither report a failed flush nor wait for the disk.
// [[Rcpp::export(rng = false)]]
std::string cpp_append(const std::string& path, SEXP bytes, bool sync) {
  const Rcpp::RawVector data(bytes);
  const auto size = static_cast<std::size_t>(data.size());
  std::FILE* file = std::fopen(path.c_str(), "ab");
  if (file == nullptr) return std::strerror(errno);
  const bool written = std::fwrite(data.begin(), 1, size, file) == size &&
                       std::fflush(file) == 0 && (!sync || sync_file(file));
  std::string problem = written ? "" : std::strerror(errno);
  if (std::fclose(file) != 0 && written) problem = std::strerror(errno);
  return problem;
}

// Makes a folder's list of names reach the disk, where the system can.
// [[Rcpp::export(rng = false)]]
void cpp_sync_folder(const std::string& path) {
  std::FILE* folder = std::fopen(path.c_str(), "r");
  if (folder == nullptr) return;
  sync_file(folder);
  std::fclose(folder);
}

// Ends GNU OpenMP's idle threads, for which a fork would wait for ever. They
// start again when they are needed.
// [[Rcpp::export(rng = false)]]
bool cpp_release_openmp() {
  const int hard_pause = 2;
  void* pause = gomp_function("omp_pause_resource_all");
  return pause != nullptr &&
         reinterpret_cast<int (*)(int)>(pause)(hard_pause) == 0;
}

// In a fork. After a crash, R's handler would delete the temporary folder that
// the fork shares with its parent, or wait at a menu that nobody sees.
// [[Rcpp::export(rng = false)]]
void cpp_tame_fork(bool one_thread) {
  std::signal(SIGSEGV, SIG_DFL);
  std::signal(SIGILL, SIG_DFL);
#ifdef SIGBUS
  std::signal(SIGBUS, SIG_DFL);
#endif
  void* set_threads = gomp_function("omp_set_num_threads");
  if (one_thread && set_threads != nullptr) {
    reinterpret_cast<void (*)(int)>(set_threads)(1);
  }
}

// Makes this process lead a group of its own, which all that it starts inherit.
// [[Rcpp::export(rng = false)]]
void cpp_lead_group() {
#ifndef _WIN32
  setpgid(0, 0);
#endif
}

// Where an environment lies, or an external pointer points: "" for nowhere.
// [[Rcpp::export(rng = false)]]
std::string cpp_address(SEXP x) {
  const void* address = TYPEOF(x) == EXTPTRSXP ? R_ExternalPtrAddr(x) : x;
  if (address == nullptr || address == R_NilValue) return "";
  std::string text(32, '\0');
  text.resize(std::snprintf(text.data(), text.size(), "%p", address));
  return text;
}

// Holds `value` while `key` lives. Serialisation leaves the value out.
// [[Rcpp::export(rng = false)]]
SEXP cpp_weak_reference(SEXP key, SEXP value) {
  return R_MakeWeakRef(key, value, R_NilValue, FALSE);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_weak_value(SEXP reference) {
  return TYPEOF(reference) == WEAKREFSXP ? R_WeakRefValue(reference)
                                         : R_NilValue;
}
