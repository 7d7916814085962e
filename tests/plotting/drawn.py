"""Reading back what a display drew."""


def limits(band, time):
    x, height = band.get_paths()[0].vertices.T
    return height[x == time].min(), height[x == time].max()


def legend(ax):
    assert ax.get_xlabel()
    assert ax.get_ylabel()
    return [text.get_text() for text in ax.get_legend().get_texts()]
