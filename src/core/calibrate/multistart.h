// The search for modes: climbs from the best points of a design that grows for
// as long as the climbs disagree, and then guesses at mirror images.
//
// It need only find each place that has mass. The population of rounds.h then
// follows that mass, however far from the mode it lies.
#ifndef RADISR_CORE_CALIBRATE_MULTISTART_H
#define RADISR_CORE_CALIBRATE_MULTISTART_H

#include "starts_pool.h"

namespace radisr::calibrate {

struct SearchPlan {
  // 0 only climbs from the given starts, or once. Otherwise it multiplies what
  // the search demands before it is settled.
  int effort = 1;
  int width = 0;  // The runs that workers can make at once.
  int max_evals = 0;
  double seed = 0.0;
  // Whether the noise cannot explain the data at a place.
  std::function<bool(const Place&, const Vector& u)> is_misfit;
};

class Multistart {
 public:
  // Takes up runs that it did not ask for. Those of a `design` are starts like
  // its own. The best few of the `leads`, and the best run, are sure of a
  // climb.
  void adopt(const Target& target, const SearchPlan& plan, const Indices& rows,
             const Indices& design, const Indices& leads);

  // Starts a climb from a run that is well above every mode, if there is one.
  // Draws have a noise of their own, which is a row of `w`.
  void check_runs(const Target& target, const Indices& rows, const Matrix& w);

  // Rows of `u`. A search that is settled asks only if it is told to go `on`.
  Matrix ask(const Target& target, const SearchPlan& plan, bool on);
  // The run at each of those, or -1 where the prior is zero.
  void tell(const Target& target, const SearchPlan& plan, const Indices& rows);

  // Whether it has nothing left to do, and whether it may be believed if the
  // budget ends it now.
  bool is_settled(const Target& target, const SearchPlan& plan) const;
  bool is_credible(const Target& target, const SearchPlan& plan) const;
  // Whether a climb that is above every mode is still under way.
  bool is_rising() const;
  // Whether the noise cannot explain the data at the best mode.
  bool is_misfit() const { return quality_ == Quality::kMisfit; }
  // Whether that mode leaves something unexplained, on a rugged likelihood.
  bool is_suspect() const;
  bool asks_design() const { return job_ == Job::kDesign; }
  // How many heights its climbs have ended at.
  int n_levels() const;
  int spent() const { return spent_; }

  // Those that may hold mass, heaviest first, with any climb that is above
  // them.
  std::vector<Mode> modes(const Target& target) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("pool", self.pool_);
    visit("climbs", self.climbs_);
    visit("modes", self.modes_);
    visit("ends", self.ends_);
    visit("fresh_ends", self.fresh_ends_);
    visit("given_end", self.given_end_);
    visit("quality", self.quality_);
    visit("job", self.job_);
    visit("reflecting", self.reflecting_);
    visit("n_design", self.n_design_);
    visit("n_started", self.n_started_);
    visit("climbs_due", self.climbs_due_);
    visit("spent", self.spent_);
    visit("last_news", self.last_news_);
  }

 private:
  // A mode with this much less log mass than the best cannot matter, and one
  // within half of it is weighty.
  static constexpr double kMargin = 10.0;
  // Climbs that end within this of one another have found as good a fit.
  static constexpr double kSameHeight = 3.0;
  static constexpr int kLeastClimbs = 3;
  // The first climbs are all fresh.
  static constexpr int kBeforeHops = 5;

  enum class Job : std::uint8_t { kDesign, kClimbs, kImages };
  // Only a fresh climb is a fair sample of where climbs end. All but a fresh
  // one and a hop are known to matter, and are always finished.
  enum class Origin : std::uint8_t { kFresh, kHop, kGiven, kImage, kHighRun };
  // What the best fit leaves in its errors: nothing; a pattern, as when a part
  // of the model is lost; or more than the noise can explain.
  enum class Quality : std::uint8_t { kGood, kPatterned, kMisfit };

  struct Climb {
    Marquardt steps;
    Origin origin = Origin::kFresh;
    double first_height = -kInf;

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("steps", self.steps);
      visit("origin", self.origin);
      visit("first_height", self.first_height);
    }
  };

  static Quality quality_of(const Target& target, const SearchPlan& plan,
                            const Mode& mode);
  double top() const { return max_of(ends_); }
  int n_hits() const;
  int n_distinct() const;
  bool matters(const Climb& climb) const;
  bool climbs_agree(const Target& target, const SearchPlan& plan) const;
  int next_to_reflect(const SearchPlan& plan) const;

  int design_lacks(const Target& target, const SearchPlan& plan) const;
  int design_wanted(const Target& target, const SearchPlan& plan) const;
  void start(const Target& target, int row, const Vector& w, Origin origin);
  void start_climbs(const Target& target, const SearchPlan& plan);
  void advance(const Target& target, const SearchPlan& plan, Climb climb,
               const Matrix& outputs);
  void note_end(const Target& target, const Climb& climb, double height);
  void add_mode(const Target& target, const SearchPlan& plan, Mode mode);
  void climb_images(const Target& target, const Indices& rows);

  StartsPool pool_;
  std::vector<Climb> climbs_;
  std::vector<Mode> modes_;  // Heaviest first.
  Vector ends_;              // The height at which each climb ended.
  Vector fresh_ends_;
  double given_end_ = -kInf;  // The highest from a given start that was a fit.
  Quality quality_ = Quality::kGood;
  Job job_ = Job::kDesign;
  int reflecting_ = 0;  // The mode whose images are asked for.
  int n_design_ = 0;
  int n_started_ = 0;
  int climbs_due_ = 0;  // Fresh ones, so that a dense design is put to use.
  int spent_ = 0;
  int last_news_ = 0;  // What had been spent when a better or a new mode came.
};

}  // namespace radisr::calibrate

#endif
