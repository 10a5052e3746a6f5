# The caption of each figure, for report.html and for snakemake --report.
closure_concept: >-
  Why a closure phase needs no calibration. Each antenna adds its own gain phase to one baseline of
  the loop and subtracts it from another, so the sum keeps only the sky's phases.
phase_perturbation: >-
  The signal turns the foreground visibility through a small angle, much exaggerated here. Only the
  part of the signal across the foreground arrow changes the phase: on average half of its power,
  which is the estimator's factor of 2.
effective_visibility: >-
  Foreground amplitudes on the three baselines of one triad, each averaged over the band in inverse
  quadrature, and the effective visibility that scales the closure-phase spectrum. It follows the
  weakest baseline.
array_layout: >-
  The simulated antennas. Grey lines are the baselines of the analysed triads; the triads that
  other figures show singly are coloured.
delay_windows: >-
  One triad's delay windows at every LST, normalised to their peaks and coloured by effective
  visibility, before and after flagging. Beyond the shaded delays a window must lie below the
  dashed line.
triad_spectra: >-
  Power spectra of single triads, drawn in the insets. The visibility spectrum is the mean of a
  triad's three baselines over the same samples. The lower panels show closure-phase over
  visibility power, less 1. Shading marks the foreground wedge, and bars are 2σ.
averaged_spectra: >-
  All triads together, each outside its own wedge, with the 3D FFT of the cubes before
  downsampling. The lower panels divide the closure-phase estimate by the visibility one, and by
  the truth convolved with the window. Bars are 2σ and count only independent volume.
cylindrical_windows: >-
  The true modes that enter one estimate, from closure phases (top) and from visibilities (bottom),
  normalised to their peaks. Contours lie at 1e-4, 1e-6 and 1e-8. The hatched corner is the
  visibilities' horizon wedge.
c_terms: >-
  The cross-terms that the estimator assumes away, over the terms that it keeps, for all triads
  together. They scatter about zero like noise. The band is twice the standard error of their sum.
sweep: >-
  The estimators at each point of the sweep, as means over the bins of k outside the wedge. Bars
  are 2σ.
noise: >-
  Thermal noise. Left: the cross-power of noisy halves, less the noise-free power, in units of its
  own error bar. Middle: the measured noise variance over the first-order prediction, and the share
  of the signal that survives, against the signal-to-noise ratio of one visibility. Right: the 2σ
  thermal sensitivity of HERA-350.
weighting: >-
  The scatter of the averaged spectrum between realisations of the noise, with plain means and with
  inverse-variance weights.
systematics: >-
  Each estimator on corrupted data, over the same estimator on clean data. The foreground model
  that gives the effective visibility and the flags stays clean.
  Only bright sources pass through the differing beams, so the right panel shows the error in the
  effective visibility alone, and not the small change in the signal that both estimators share.
unwrapped: >-
  Left: the unwrapped estimator over its own windowed truth. Right: for each triad, the wavenumber
  beyond which foregrounds stay below a tenth of the signal, with either estimator.
closures: >-
  Above: the closure phases of the analysed triads, the closure amplitudes on their baselines, and
  both together, each over its own windowed truth. Below: the power that the foregrounds give alone,
  over the power with the signal. The dashed line marks 1%.
bias: >-
  The inter-baseline bias. Samples are binned by the bias that the beam and the foreground phases
  predict for them; the measured power follows that prediction, and the correction removes it. Bars
  are 2σ.
diffuse: >-
  The share of each triad's samples that is flagged, with point sources alone and with diffuse
  emission added. Bars are 2σ.
fit: >-
  The estimate over the windowed truth, under point sources and diffuse emission. The paper's
  estimator is given the true foregrounds, with and without its cuts. The fit of the foregrounds is
  given nothing, and cuts nothing. Bars are 2σ.
fringe: >-
  Two raw nights of seven dishes, simulated with matvis, with hera_sim's crosstalk (left) or its
  mutual coupling (right). Top: the size of the power where there is no signal, with each filter.
  Bottom: a white signal after the filter and its correction, with 2σ bars. Shading marks ±10%.
precision: >-
  The closure-phase estimate over Model 1's exact spectrum, for each shape of triad, from many
  small cubes laid on the same foregrounds. Bars are 2σ.
coverage: >-
  Observations like a user's, with one signal fixed on the sky, noise, gains and flags, each
  estimated many times. Left: how often the upper limit lies above the truth. Middle: how often the
  error bar covers it. Right: the mean power over the windowed truth. Shading marks the range that
  counts as right, and bars are the 1σ errors of the Monte Carlo.
