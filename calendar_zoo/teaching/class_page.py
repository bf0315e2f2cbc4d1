"""A class's results as one page."""

from calendar_env.support.plotting import drawing, picture_bytes
from calendar_zoo.pages.rendering import render
from calendar_zoo.teaching.classroom import ClassResults, class_tables


def class_page(results: ClassResults) -> str:
    scores = [(100 * (s.calendar or 0), 100 * (s.live or 0)) for s in results.students]
    with drawing(5.2, 4) as figure:
        axes = figure.subplots()
        axes.scatter([x for x, _ in scores], [y for _, y in scores], alpha=0.7)
        axes.axline((100, 100), slope=1, color="#888888", linewidth=1)
        axes.set(xlabel="Score with a calendar (%)", ylabel="Score as they went (%)")
        axes.set_title("Above the line, seeing sales helped")
        markup = picture_bytes(figure, ".svg").decode().partition("<svg")[2]
    picture = {"description": "Each student's two scores", "markup": markup}
    return render("class.html", title=results.title, tables=class_tables(results), picture=picture)
