// What the charts share: uPlot in the page's colours, sized to its box.
/* global uPlot */
import { h } from './dom.js';
import * as format from './format.js';

const FONT = '12px Inter, system-ui, sans-serif';

/** A canvas cannot read the style sheet, so each colour is resolved on an element. */
export function palette(...names) {
  const probe = document.body.appendChild(h('span'));
  const colours = Object.fromEntries(
    names.map(name => {
      probe.style.color = `var(--${name})`;
      return [name, getComputedStyle(probe).color];
    }),
  );
  probe.remove();
  return colours;
}

export function axis(options) {
  const { muted, grid } = palette('muted', 'grid');
  return {
    stroke: muted,
    font: FONT,
    ticks: { show: false },
    grid: { stroke: grid, width: 1 },
    size: 26,
    ...options,
  };
}

export const valueAxis = options => axis({ size: 40, ...options });

export function glucoseAxis() {
  return valueAxis({
    splits: (_, __, ___, top) =>
      [format.LOW_MG_DL, 126, format.HIGH_MG_DL, 250, 324, 396]
        .map(mgDl => (format.inMmol() ? mgDl : ({ 126: 125, 324: 325, 396: 400 }[mgDl] ?? mgDl)))
        .filter(mgDl => mgDl <= top),
    values: (_, splits) => splits.map(format.glucose),
  });
}

export const glucoseScale = {
  range: (_, __, highest) => [20, Math.min(Math.max(235, (highest ?? 0) + 35), 440)],
};
export const line = (stroke, width = 2, more = {}) => ({ stroke, width, points: { show: false }, ...more });
export const edge = line('transparent', 1);

export function shadeRange(colour) {
  return chart => {
    const [top, bottom] = [format.HIGH_MG_DL, format.LOW_MG_DL].map(mgDl => chart.valToPos(mgDl, 'y', true));
    paint(chart, pen => {
      pen.fillStyle = colour;
      pen.fillRect(chart.bbox.left, top, chart.bbox.width, bottom - top);
    });
  };
}

/** Draws on the chart and leaves its pen as it was, since uPlot remembers the pen's state. */
export function paint(chart, draw) {
  chart.ctx.save();
  chart.ctx.font = `600 ${11 * uPlot.pxRatio}px Inter, system-ui, sans-serif`;
  draw(chart.ctx, uPlot.pxRatio);
  chart.ctx.restore();
}

/** `options` is called afresh after `restyle`, for a new theme or unit. */
export function plot(element, options) {
  let chart = null,
    data = null;
  const size = () => ({ width: element.clientWidth, height: element.clientHeight });
  function draw(newData) {
    data = newData;
    if (!data || !element.clientWidth) return;
    if (chart) chart.setData(data);
    else {
      const quiet = {
        legend: { show: false },
        cursor: { show: false, drag: { x: false, y: false } },
        padding: [8, 6, 0, 0],
      };
      chart = new uPlot({ ...size(), ...quiet, ...options() }, data, element);
    }
  }
  function restyle() {
    chart?.destroy();
    chart = null;
    draw(data);
  }
  const observer = new ResizeObserver(() =>
    chart && element.clientWidth ? chart.setSize(size()) : draw(data),
  );
  observer.observe(element);
  return {
    draw,
    restyle,
    valueAt: clientX => chart?.posToVal(clientX - chart.over.getBoundingClientRect().left, 'x'),
    close() {
      observer.disconnect();
      data = null;
      restyle();
    },
  };
}

export const legend = entries =>
  h(
    'ul.legend',
    entries.map(([kind, label]) => h('li', h(`i.${kind}`), label)),
  );
