import type { Report } from './model.js';
import { type Label, type Outline, outlineOf, type Table } from './outline.js';

export type Format = 'text' | 'json' | 'markdown' | 'html';

function toText({ title, summary, attention, tables }: Outline): string {
  const findings = attention.map(
    ({ label, subject, message, fix }) =>
      `${label.toUpperCase().padEnd(8)} ${subject}: ${message}${fix && `\n${' '.repeat(9)}${fix}`}`,
  );
  const aligned = ({ head, rows }: Table): string => {
    const lines = [head.map((cell) => cell.toUpperCase()), ...rows];
    const widths = head.map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
    return lines
      .map((line) =>
        line
          .map((cell, column) => cell.padEnd(widths[column] ?? 0))
          .join('  ')
          .trimEnd(),
      )
      .join('\n');
  };
  return [`${title}\n${summary}`, findings.join('\n'), ...tables.map(aligned)].filter(Boolean).join('\n\n');
}

function toMarkdown({ title, summary, attention, tables }: Outline): string {
  const text = (raw: string): string => raw.replace(/\s+/g, ' ').replace(/[\\`*_[\]<>|&~@]/g, '\\$&');
  const row = (cells: string[]): string => `| ${cells.map(text).join(' | ')} |`;
  const findings = attention.map(({ label, subject, message, fix }) =>
    `- **${label}**, ${text(subject)}: ${text(message)} ${withCode(fix, text, (code) => `\`${code}\``)}`.trimEnd(),
  );
  return [
    `# ${title}`,
    summary,
    ...(findings.length > 0 ? ['## Needs attention', findings.join('\n')] : []),
    ...tables.flatMap(({ title: name, head, rows }) => [
      `## ${name}`,
      [head, head.map(() => '---'), ...rows].map(row).join('\n'),
    ]),
  ].join('\n\n');
}

/** Fixes quote commands in backticks. */
function withCode(fix: string, asText: (part: string) => string, asCode: (part: string) => string): string {
  return fix
    .split(/`([^`\n]+)`/)
    .map((part, index) => (index % 2 ? asCode(part) : asText(part)))
    .join('');
}

const COLOURS: Record<Label, string> = { problem: '#c8322b', warning: '#a86400', unknown: '#a86400', note: '#66707a' };

/** Styles are inline, since mail programs drop the rest. */
function toHtml({ title, summary, attention, tables }: Outline, ok: boolean): string {
  const text = (raw: string): string => raw.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  const goodColour = attention.some(({ unknown }) => unknown) ? COLOURS.unknown : '#17794f';
  const cell = 'padding:6px 16px 6px 0;border-bottom:1px solid #e3e6e8;text-align:left';
  const row = (cells: string[], tag: string, style: string): string =>
    `<tr>${cells.map((each) => `<${tag} style="${style}">${text(each)}</${tag}>`).join('')}</tr>`;
  const findings = attention.map(
    ({ label, subject, message, fix }) =>
      `<p style="border-left:3px solid ${COLOURS[label]};padding-left:12px">` +
      `<span style="color:${COLOURS[label]}">${label}</span> <b>${text(subject)}</b><br>${text(message)}<br>` +
      `<span style="color:${COLOURS.note}">${withCode(fix, text, (code) => `<code>${text(code)}</code>`)}</span></p>`,
  );
  const sections = tables.flatMap(({ title: name, head, rows }) => [
    `<h2 style="font-size:16px;margin:28px 0 4px">${name}</h2>`,
    '<table style="border-collapse:collapse;width:100%">',
    row(head, 'th', `${cell};color:${COLOURS.note};font-weight:500`),
    ...rows.map((cells) => row(cells, 'td', cell)),
    '</table>',
  ]);
  return [
    '<!doctype html>',
    '<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
    `<title>davit: ${title}</title></head>`,
    '<body style="font:14px/1.5 system-ui,sans-serif;color:#1b2026;background:#fff;max-width:900px;margin:24px auto;padding:0 16px">',
    `<h1 style="font-size:22px;margin:0;color:${ok ? goodColour : COLOURS.problem}">${title}</h1>`,
    `<p>${summary}</p>`,
    ...findings,
    ...sections,
    '</body></html>',
  ].join('\n');
}

export function formatReport(report: Report, format: Format): string {
  if (format === 'json') return JSON.stringify(report, null, 2);
  const outline = outlineOf(report);
  if (format === 'html') return toHtml(outline, report.ok);
  return format === 'markdown' ? toMarkdown(outline) : toText(outline);
}
