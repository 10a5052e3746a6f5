# The caption of each figure, for report.html and for snakemake --report.
closure_concept: >-
  Why a closure phase needs no calibration. Each antenna adds its own gain phase to one baseline of
  the loop and subtracts it from another. The sum therefore keeps only the sky's phases. Compare
  Figure 1 of the paper.
phase_perturbation: >-
  The signal turns the foreground visibility through a small angle, which is much exaggerated here.
  Only the part of the signal across the foreground arrow changes the phase. On average that is half
  of its power, which gives the estimator its factor of 2. Compare Figure 2 of the paper.
effective_visibility: >-
  The foregrounds' amplitudes on the three baselines of one triad, each averaged over the band in
  inverse quadrature. The thick line is the effective visibility, which scales the closure-phase
  spectrum. It follows the weakest baseline. Compare Figure 3 of the paper.
array_layout: >-
  The simulated antennas. Grey lines are the baselines of the analysed triads. The triads that other
  figures show singly are coloured. Compare Figure 4 of the paper.
delay_windows: >-
  One triad's delay window at each LST, before and after flagging. A delay window says how far the
  foregrounds spread a signal in delay. Each is divided by its peak, and coloured by its effective
  visibility. A sample is flagged if its window rises above the dashed line outside the shading.
  Compare Figure 5 of the paper.
triad_spectra: >-
  The closure phases of single triads, which the insets draw. The visibility spectrum is the mean
  of a triad's three baselines over the same samples. The lower panels show ε, the closure-phase
  power over the visibility power, less 1. Compare Figure 6 of the paper.
averaged_spectra: >-
  All triads together, each outside its own wedge. The estimate should match the windowed truth,
  which is the 3D FFT of the cubes, smoothed as the estimator smooths it. Where a few boxes serve all
  LSTs, the upper bars include the scatter between the boxes. The lower panels show ε, the closure
  estimate over a reference, less 1. The boxes' scatter cancels there. Compare Figure 7 of the paper.
cylindrical_windows: >-
  The true modes that enter one estimate, from closure phases (top) and from visibilities (bottom).
  Each window is divided by its peak. The solid, dashed and dotted contours lie at 1e-4, 1e-6 and
  1e-8. The hatched corner is the visibilities' horizon wedge. Compare Figure 8 of the paper.
c_terms: >-
  The cross-terms that the paper's estimator leaves out, over the terms that it keeps, for all triads
  together. They should scatter about zero like noise. Compare Figure 9 of the paper.
sweep_spectra: >-
  The spectrum Δ² = k³ P / 2π² at each point of the sweep. Each line is the truth for the points of
  its colour, smoothed as the estimator smooths it. The ionised fraction is x_HII. Where a few boxes
  serve all LSTs, the bars include the scatter between the boxes.
sweep: >-
  The checks at each point of the sweep. The ratios are means over the bins of k outside the wedge.
  Bars are 2σ.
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
