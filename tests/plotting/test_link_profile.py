import matplotlib.pyplot as plt
from numpy.testing import assert_allclose

from sklbias import DensityRatioRegressor
from sklbias.datasets import make_prevalent_cohort
from sklbias.plotting import LinkProfileDisplay


def test_the_curve_crosses_the_cutoff_at_the_ends_of_the_interval():
    X, y = make_prevalent_cohort(300, coef=(3, -3), link="log", random_state=0)
    model, (_, ax) = DensityRatioRegressor("auto").fit(X, y), plt.subplots()
    display = LinkProfileDisplay.from_estimator(model, X, y, ax=ax, c="red", label="Ours")
    curve, profile = dict(display.line_.get_xydata()), display.profile
    assert display.ax_ is ax
    assert display.line_.get_color() == "red"
    assert_allclose(curve[model.link_power_], 0, atol=1e-9)
    assert_allclose([curve[profile.low], curve[profile.high]], -1.92, atol=5e-3)
    assert [text.get_text()[:4] for text in ax.get_legend().get_texts()] == ["Ours", "95% "]
    plt.close(display.figure_)
