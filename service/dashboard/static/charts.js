// What the charts share: SVG that is redrawn to fit its box. Colours come from the style sheet, by class.
import { h, svg } from './dom.js';
import * as format from './format.js';

const MARGIN = { left: 40, right: 8, top: 8 };
const LABEL_PX = 24;

/**
 * @typedef {object} Chart
 * @property {number[]} x the lowest and highest value across
 * @property {number[]} y the lowest and highest value upward
 * @property {(widthPx: number) => any[][]} xTicks [value, label]; the label may be left out
 * @property {any[][]} yTicks
 * @property {(frame: Frame) => any[]} marks
 */

/** Turns values into pixels and shapes. A value past an end of its axis is drawn at that end. */
class Frame {
  /** @param {Chart} chart */
  constructor({ x, y }, { left, right, top, bottom }) {
    const scale = (lowest, highest, from, to) => value =>
      Math.round(
        10 * (from + (to - from) * Math.min(Math.max((value - lowest) / (highest - lowest), 0), 1)),
      ) / 10;
    this.x = scale(x[0], x[1], left, right);
    this.y = scale(y[0], y[1], bottom, top);
    this.valueAt = xPx => x[0] + ((xPx - left) / (right - left)) * (x[1] - x[0]);
    this.box = { left, right, top, bottom };
  }

  #through = points => `M${points.map(([x, y]) => `${this.x(x)} ${this.y(y)}`).join('L')}`;
  #path = (kind, parts) => parts.length > 0 && svg(`path.${kind}`, { d: parts.join('') });

  /** Points are [x, y]. One without a y breaks the line. */
  line = (kind, points) => this.#path(kind, unbroken(points).map(this.#through));

  /** Rows are [x, lower, upper]. */
  band = (kind, rows) =>
    this.#path(
      kind,
      unbroken(rows).map(
        run => `${this.#through([...run, ...run.map(([x, , upper]) => [x, upper]).reverse()])}Z`,
      ),
    );

  /** One path for them all, since a line without length is drawn as its round cap. */
  dots = (kind, points, sizePx) =>
    points.length > 0 &&
    svg(`path.dots.${kind}`, {
      d: points.map(point => `${this.#through([point])}h0`).join(''),
      'stroke-width': sizePx,
    });

  rule = (kind, x) =>
    svg(`path.${kind}`, { d: `M${Math.round(this.x(x)) + 0.5} ${this.box.top}V${this.box.bottom}` });

  area = (kind, [from, to], [lower, upper] = [-Infinity, Infinity]) =>
    this.band(
      kind,
      [from, to].map(x => [x, lower, upper]),
    );
}

function unbroken(rows) {
  const runs = [[]];
  for (const row of rows) {
    if (row.every(value => typeof value === 'number')) runs.at(-1).push(row);
    else runs.push([]);
  }
  return runs.filter(run => run.length > 0);
}

/** Points for a value that holds from each [x, y] until the next, and from the last until `endX`. */
export const steps = (points, endX) =>
  points.flatMap(([x, y], index) => [
    [x, y],
    [points[index + 1]?.[0] ?? endX, y],
  ]);

export const label = (kind, x, y, text) => svg(`text.${kind}`, { x, y }, text);

/** @param {() => Chart | null} describe is called for each drawing, so also when the box changes size */
export function plot(element, describe) {
  let frame = null;
  function draw() {
    const { clientWidth: width, clientHeight: height } = element,
      chart = width > 0 && describe();
    if (!chart) return;
    const { left, top } = MARGIN,
      right = width - MARGIN.right;
    const xTicks = chart.xTicks(right - left),
      bottom = height - (xTicks.some(([, text]) => text) ? LABEL_PX : 4);
    frame = new Frame(chart, { left, right, top, bottom });
    element.replaceChildren(
      svg(
        'svg',
        { viewBox: `0 0 ${width} ${height}`, 'aria-hidden': 'true' },
        xTicks.map(([x, text]) => [
          frame.rule('grid', x),
          text && label('across', Math.min(frame.x(x), width - 20), height - 11, text),
        ]),
        chart.yTicks.map(([y, text]) => [
          svg('path.grid', { d: `M${left} ${Math.round(frame.y(y)) + 0.5}H${right}` }),
          label('upward', left - 6, frame.y(y), text),
        ]),
        chart.marks(frame),
      ),
    );
  }
  const observer = new ResizeObserver(draw);
  observer.observe(element);
  return {
    draw,
    valueAt: clientX => frame?.valueAt(clientX - element.getBoundingClientRect().left),
    close: () => observer.disconnect(),
  };
}

export const highestOf = (values, least) =>
  values.reduce((most, value) => Math.max(most, value ?? least), least);

/** The upward axis of a glucose chart, with room for its highest value. */
export function glucoseAxis(values) {
  const top = Math.min(highestOf(values, 200) + 35, 440);
  const ticks = format.inMmol() ? [126, 250, 324, 396] : [125, 250, 325, 400];
  return {
    y: [20, top],
    yTicks: [format.LOW_MG_DL, format.HIGH_MG_DL, ...ticks]
      .filter(mgDl => mgDl <= top)
      .map(mgDl => [mgDl, format.glucose(mgDl)]),
  };
}

export const targetRange = frame =>
  frame.area('range', [-Infinity, Infinity], [format.LOW_MG_DL, format.HIGH_MG_DL]);

/**
 * Lets a mouse, a finger or the keys choose one of `all()`. `under(clientX)` is the one at a pointer,
 * `place()` the index of the chosen one or -1, and `choose` is given one or nothing.
 */
export function explorer({ name, all, under, place, choose }, ...plots) {
  let pointerX = null;
  function point({ clientX }) {
    pointerX = clientX;
    choose(under(clientX));
  }
  function onkeydown(event) {
    const items = all(),
      at = place() < 0 ? items.length : place(),
      last = items.length - 1;
    const moves = {
      ArrowLeft: at - 1,
      ArrowRight: at + 1,
      PageUp: at - 12,
      PageDown: at + 12,
      Home: 0,
      End: last,
    };
    if (!(event.key in moves || event.key === 'Escape')) return;
    event.preventDefault();
    pointerX = null;
    choose(event.key === 'Escape' ? null : items[Math.min(Math.max(moves[event.key], 0), last)]);
  }
  const element = h(
    '.plots',
    {
      tabindex: 0,
      role: 'application',
      'aria-label': `${name} The left and right arrows step through time; Escape leaves it.`,
      onkeydown,
      onpointerdown: point,
      onpointermove: point,
      onblur: () => choose(null),
      onpointerleave: event => {
        pointerX = null;
        if (event.pointerType === 'mouse') choose(null);
      },
    },
    plots,
  );
  // New data moves a chart under a resting pointer.
  return { element, pointAgain: () => pointerX !== null && point({ clientX: pointerX }) };
}

export const legend = entries =>
  h(
    'ul.legend',
    entries.filter(Boolean).map(([kind, text]) => h('li', h(`i.${kind}`), text)),
  );
