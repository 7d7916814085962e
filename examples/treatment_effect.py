"""A harmful treatment that looks beneficial when length bias is ignored.

Treated patients live 4 years on average and controls 5. The controls are followed from onset, but
the treated are recruited among current patients, which favours the long-lived. The script prints
four effects with and without the correction, and saves treatment_effect.png in the current
directory.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from sklbias import make_target
from sklbias.inference import treatment_effect

rng, n = np.random.default_rng(0), 600
treated_law, control_law = stats.gamma(3, scale=4 / 3), stats.gamma(3, scale=5 / 3)

# Onsets are spread evenly over 40 years. Whoever is still alive on the survey day is enrolled.
lifetime, since_onset = treated_law.rvs(20 * n, random_state=rng), rng.uniform(0, 40, 20 * n)
enrolled = np.flatnonzero(since_onset < lifetime)[:n]
lifetime, entry = lifetime[enrolled], since_onset[enrolled]
end = entry + rng.uniform(0, 8, n)
treated = make_target(time=np.minimum(lifetime, end), event=lifetime <= end, entry=entry)

lifetime, end = control_law.rvs(n, random_state=rng), rng.uniform(0, 20, n)
control = make_target(time=np.minimum(lifetime, end), event=lifetime <= end)

effects = {
    "Difference in mean years": ("mean", None, treated_law.mean() - control_law.mean(), 0),
    "Difference in 4-year risk": ("probability", 4, treated_law.cdf(4) - control_law.cdf(4), 0),
    "P(treated outlives control)": ("superiority", None, treated_law.expect(control_law.cdf), 0.5),
    "Treated alive at control median": ("roc", 0.5, treated_law.sf(control_law.median()), 0.5),
}
samplings = {"corrected": "length-biased", "bias ignored": "unbiased"}

_, axes = plt.subplots(len(effects), figsize=(6, 6), layout="constrained")
for ax, (title, (effect, at, truth, no_effect)) in zip(axes, effects.items(), strict=True):
    print(f"{title} (truth {truth:.2f}, no effect {no_effect})")
    for label, sampling in samplings.items():
        r = treatment_effect(
            treated, control, effect=effect, at=at, family="gamma", sampling=sampling
        )
        print(f"  {label:13}{r.estimate:6.2f}  ({r.low:.2f} to {r.high:.2f}), p = {r.pvalue:.1g}")
        ax.errorbar(r.estimate, label, xerr=[[r.estimate - r.low], [r.high - r.estimate]], fmt="o")
    ax.axvline(truth, color="black", label="Truth")
    ax.axvline(no_effect, color="grey", linestyle=":", label="No effect")
    ax.set(title=title, ylim=(1.7, -0.7))
axes[0].legend(loc="upper right", fontsize="small")
plt.savefig("treatment_effect.png", dpi=150)
