// Line charts that follow the page's width and colours.

const colour = (name) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

// Where points are too dense to show, one with no neighbour must still be seen, since it has no line.
function lonePoints(chart, line, areShown) {
  const values = chart.data[line];
  const isLone = (place) => values[place] != null && values[place - 1] == null && values[place + 1] == null;
  return areShown ? null : [...values.keys()].filter(isLone);
}

export function lineChart(box, { x, xName, y, format, lines }) {
  const axis = { stroke: colour("quiet"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const labels = (_, values) => values.map((value) => (value == null ? "" : format(value)));
  const size = () => ({ width: box.clientWidth, height: 190 });
  const series = lines.map(({ label, stepped }, place) => ({
    label,
    stroke: colour(["first", "second"][place]),
    width: 2,
    points: { size: 4, filter: lonePoints },
    paths: stepped ? uPlot.paths.stepped({ align: 1 }) : undefined,
    value: (_, value) => (value == null ? "–" : format(value)),
  }));
  const options = {
    ...size(),
    scales: { x, y },
    axes: [{ ...axis, space: 70 }, { ...axis, size: 56, values: labels }],
    series: [{ label: xName }, ...series],
    cursor: { drag: { x: false } },
  };
  const chart = new uPlot(options, [[], ...lines.map(() => [])], box);
  new ResizeObserver(() => requestAnimationFrame(() => chart.setSize(size()))).observe(box);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => chart.redraw());
  return (columns) => {
    box.hidden = !columns[1].some((value) => value != null);
    chart.setData(columns);
  };
}
