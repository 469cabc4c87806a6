// The best trial's curves over their measurements, each with its residuals below.
"use strict";

const FEW_POINTS = 200;

function drawFit(node, { output, labels, logs, at, data, simulated, residuals }) {
  const marker = { color: colour("good"), size: at.length > FEW_POINTS ? 3 : 5 };
  const line = { color: colour("best"), width: 2 };
  const traces = [
    { x: at, y: data, name: "measured", mode: "markers", marker },
    { x: at, y: simulated, name: "best fit", mode: "lines", line, zorder: 1 },
    { x: at, y: residuals, name: labels[1], mode: "markers", marker, yaxis: "y2", showlegend: false },
  ];
  const zero = { zeroline: true, zerolinecolor: line.color };
  return plot(node, traces, {
    ...legend,
    xaxis: { ...axis(labels[0], { range: extent(at), log: logs[0] }), anchor: "y2" },
    yaxis: { ...axis(output, logs[1] ? { range: extent(data), log: true } : {}), domain: [0.34, 1] },
    yaxis2: { ...axis(labels[1]), ...zero, domain: [0, 0.28], nticks: 5 },
  });
}

// The charts stay while their number does, and so keep their zoom.
function showFit(curves) {
  const box = byId("fit");
  if (box.children.length !== curves.length) {
    dropCharts([...box.children]);
    box.replaceChildren();
  }
  curves.forEach((curve, index) => {
    const node = box.children[index] ?? element("div", "", box);
    node.classList.add("chart", "tall");
    Object.assign(node, { role: "img", ariaLabel: `The best fit of ${curve.output}, and its residuals` });
    charts.set(node, () => drawFit(node, curve));
  });
}
