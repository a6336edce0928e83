// The page's charts, drawn by Plotly.

const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const rem = (count) => count * parseFloat(style.fontSize);

// Plotly reads its labels as a kind of HTML.
const asText = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function axis(settings) {
  return { gridcolor: colour("rule"), zeroline: false, fixedrange: true, automargin: true, nticks: 5, ...settings };
}

function draw(chart, traces, { x = {}, y = {}, ...layout }) {
  const isNew = !chart.data;
  Plotly.react(chart, traces, {
    width: chart.clientWidth,
    height: chart.clientHeight,
    margin: { l: rem(2.9), r: rem(0.7), t: rem(0.6), b: rem(1.4) },
    font: { family: style.fontFamily, size: rem(0.9), color: colour("soft") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { bgcolor: colour("ground"), font: { color: colour("ink"), size: rem(0.9) } },
    hovermode: "closest",
    showlegend: false,
    xaxis: axis({ showgrid: false, ...x }),
    yaxis: axis({ ticksuffix: " ", ...y }),
    ...layout,
  }, { displayModeBar: false });
  if (isNew) {
    chart.on("plotly_click", ({ points: [point] }) => {
      if (point.data.meta === "cells") location.href = `cell?seq=${point.x}`;
    });
  }
}

function level(value, tone, dash) {
  return { type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line: { color: tone, width: 1.5, dash } };
}

function line(x, y, settings) {
  return { x, y, mode: "lines", line: { width: rem(0.14), ...settings }, hoverinfo: "skip" };
}

// A cell beyond the axis sits on its edge as a triangle: one dead cell must not flatten all the others.
function cells(series, [low, high], unit, toneOf) {
  const symbol = (value) => (value > high ? "triangle-up" : value < low ? "triangle-down" : "circle");
  const symbols = series.value.map(symbol);
  return {
    meta: "cells",
    x: series.seq,
    y: series.value.map((value) => Math.min(Math.max(value, low), high)),
    text: series.value.map((value, index) => `${asText(series.cell_id[index])}<br>${value.toPrecision(4)} ${unit}`),
    hoverinfo: "text",
    mode: "markers",
    cliponaxis: false,
    marker: {
      symbol: symbols,
      size: symbols.map((shape) => rem(shape === "circle" ? 0.3 : 0.55)),
      color: series.value.map((_, index) => toneOf(index)),
      opacity: 0.8,
      line: { width: 0 },
    },
  };
}

function resultAxis({ seq }) {
  const spare = Math.max(1, 0.01 * (seq.at(-1) - seq[0]));
  return { tickformat: ",d", range: [seq[0] - spare, seq.at(-1) + spare], dtick: seq.length < 6 ? 1 : undefined };
}

export function drawTrend(chart, trend) {
  const ends = [trend.scatter, trend.limits ?? trend.scatter].flatMap(({ lower, upper }) => [lower, upper]);
  const [low, high] = [Math.min(...ends, ...trend.average), Math.max(...ends, ...trend.average)];
  const spare = 0.2 * (high - low) || 0.01 * Math.abs(high) || 1;
  const range = [low - spare, high + spare];
  const passing = colour("blue") + (trend.of_average ? "80" : ""); // faint where the limits are not theirs
  const toneOf = (index) => (trend.verdict[index] === "fail" ? colour("fail") : passing);
  const limits = trend.limits ? [trend.limits.lower, trend.limits.upper] : [];
  draw(chart, [cells(trend, range, trend.unit, toneOf), line(trend.seq, trend.average, { color: colour("ink") })], {
    x: resultAxis(trend),
    y: { range },
    shapes: limits.map((limit) => level(limit, colour("retest"), "dash")),
  });
}

export function drawCycle(chart, cycle, budgetMs) {
  const median = [...cycle.value].sort((a, b) => a - b)[cycle.value.length >> 1];
  const range = [0, Math.max(1.2 * (budgetMs ?? 0), 1.5 * median)];
  const toneOf = (index) => colour(cycle.value[index] > budgetMs ? "retest" : "blue");
  draw(chart, [cells(cycle, range, "ms", toneOf)], {
    x: resultAxis(cycle),
    y: { range },
    shapes: budgetMs ? [level(budgetMs, colour("retest"), "dash")] : [],
  });
}

// What all names begin with, up to a separator: "eta-" of "eta-22.5" and "eta-22.6".
export function sharedPrefix(names) {
  const prefix = names[0]?.match(/^\D*[-_ ](?=.)/)?.[0] ?? "";
  return names.every((name) => name.startsWith(prefix) && name !== prefix) ? prefix : "";
}

export function drawBins(chart, bins, prefix) {
  draw(chart, [{
    type: "bar",
    x: bins.map((bin) => asText(bin.name.slice(prefix.length))),
    y: bins.map((bin) => bin.cells),
    hovertext: bins.map((bin) => `${asText(bin.name)}: ${bin.cells}`),
    hoverinfo: "text",
    marker: { color: colour("pass") },
  }], {
    x: { type: "category", nticks: 9 },
    y: { tickformat: ",d", dtick: bins.every((bin) => bin.cells < 5) ? 1 : undefined },
    bargap: bins.length < 4 ? 0.6 : 0.15,
  });
}

export function drawPileUp(chart, { counts, searched }) {
  const share = (count) => (100 * count) / searched;
  const step = 100 / counts.length;
  const edge = { range: [0, 100], visible: false, constrain: "domain" };
  draw(chart, [{
    type: "heatmap",
    z: counts.map((row) => row.map(share)),
    x0: step / 2, dx: step, y0: step / 2, dy: step,
    // Scattered defects stay dim; only a place that many cells share lights up.
    zmin: 0,
    zmax: Math.min(100, Math.max(10, share(8), share(Math.max(...counts.flat())))),
    colorscale: [[0, "#263140"], [0.3, "#3b6299"], [0.65, colour("retest")], [1, "#fff4d6"]],
    colorbar: { thickness: rem(0.5), outlinewidth: 0, ticksuffix: " %", nticks: 4, ypad: rem(0.3) },
    hovertemplate: "%{z:.1f} % of cells<br>%{x:.0f} % from the left, %{y:.0f} % from the top<extra></extra>",
  }], {
    x: edge,
    y: { ...edge, range: [100, 0], scaleanchor: "x" },
    width: Math.min(chart.clientWidth, chart.clientHeight + rem(5)),
    margin: { l: 0, r: rem(5), t: rem(0.4), b: rem(0.1) },
  });
}

export function drawCurves(chart, { iv, iv_corrected: corrected }) {
  const traces = [line(iv.voltage_v, iv.current_a, { color: colour("blue") })];
  if (corrected) traces.push(line(corrected.voltage_v, corrected.current_a, { color: colour("soft"), dash: "dot" }));
  draw(chart, traces, {
    x: { range: [0, Math.max(...iv.voltage_v)] },
    y: { range: [0, 1.08 * Math.max(...iv.current_a)] },
  });
}

export function drawResistance(chart, { j_ma_cm2: j, rs_ohm_cm2: rs, u_rs_ohm_cm2: uncertainty }) {
  const edge = (sign) => line(j, rs.map((value, index) => value + 2 * sign * uncertainty[index]), { width: 0 });
  const band = [edge(-1), { ...edge(1), fill: "tonexty", fillcolor: `${colour("blue")}40` }];
  draw(chart, [...band, line(j, rs, { color: colour("blue") })], { y: { range: [0, 1.4 * Math.max(...rs)], nticks: 4 } });
}
