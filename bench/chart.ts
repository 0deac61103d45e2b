// The SVG chart that the docs show.
const COLOURS = ["#0969da", "#bf5700", "#57606a"];
const WIDTH = 720;

const text = (x: number, y: number, content: string, more = "") => `<text x="${x}" y="${y}" ${more}>${content}</text>`;

function svg(height: number, parts: string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" font-family="sans-serif" font-size="13">`,
    `<rect width="${WIDTH}" height="${height}" fill="white"/>`,
    ...parts,
    "</svg>\n",
  ].join("\n");
}

export interface Panel {
  title: string;
  /** The highest value shown. A line that passes it leaves the panel. */
  top: number;
  lines: Record<string, [seconds: number, value: number][]>;
}

/** Panels of lines over time, one above the other. */
export function lineCharts(seconds: number, panels: Panel[]): string {
  const [left, width, height, step] = [50, 650, 150, 215];
  const x = (time: number) => Math.round(time / seconds * width);
  return svg(
    panels.length * step,
    panels.flatMap(({ title, top, lines }, index) => {
      const y = (value: number) => Math.round(height * (1 - value / top));
      const base = index * step + 35;
      return [
        text(left, base - 14, title, 'font-weight="bold"'),
        ...[0, top / 2, top].flatMap((value) => [
          `<path d="M${left} ${base + y(value)}h${width}" stroke="#d0d7de"/>`,
          text(left - 8, base + y(value) + 4, `${value}`, 'text-anchor="end"'),
        ]),
        ...[0, 1, 2, 3].map((third) => third * seconds / 3)
          .map((time) => text(left + x(time), base + height + 18, `${time} s`, 'text-anchor="middle"')),
        ...Object.entries(lines).flatMap(([name, points], line) => [
          text(460 + line * 80, base - 14, name, `fill="${COLOURS[line]}"`),
          `<svg x="${left}" y="${base}" width="${width}" height="${height}">`,
          `<polyline fill="none" stroke-width="2" stroke="${COLOURS[line]}" points="${
            points.map(([time, value]) => `${x(time)},${y(value)}`).join(" ")
          }"/></svg>`,
        ]),
      ];
    }),
  );
}
