import { expect, test } from 'vitest';
import { formatReport } from '../../src/report/formats.js';
import type { Report } from '../../src/report/model.js';
import { DAVIT } from '../support/homelab.js';
import { offlineConfig } from '../support/offline-agent.js';
import { attempt } from '../support/processes.js';

const MARKUP = '<img src=x> | [a](b) **c**';
const report: Report = {
  ok: false,
  at: '2030-01-02T08:00:00.000Z',
  since: '2030-01-01T08:00:00.000Z',
  attention: [{ severity: 'problem', subject: 'blog on home', message: MARKUP, fix: 'See `davit logs blog`.' }],
  apps: [
    {
      ...{ name: 'blog', profile: 'home', state: 'outdated', reason: '', commit: 'a'.repeat(40), head: 'b'.repeat(40) },
      ...{ restarts: 3, oom_kills: 1, availability: 0.9995, deploys: 2, failed_deploys: 1 },
      requests: [{ url: 'https://blog.home.test/', status: 200, ms: 12 }],
      images: [{ image: 'postgres:17', newer: true }],
    },
  ],
  certificates: [
    {
      ...{ host: 'blog.home.test', profile: 'home', state: 'ok', issuer: MARKUP, name_matches: true, trusted: true },
      ...{ not_before: '2030-01-02T05:00:00.000Z', not_after: '2030-01-02T17:00:00.000Z', days_left: 0.37 },
    },
  ],
  servers: [],
  dns: [],
  updates: [],
};

test('text puts what needs attention first', () => {
  expect(formatReport(report, 'text')).toBe(`Not ok: 1 problem
0 of 1 app healthy, 1 of 1 certificate fine, 2 deploys since 2030-01-01 08:00 UTC.

PROBLEM  blog on home: ${MARKUP}
         See \`davit logs blog\`.

APP   SERVER  STATE     COMMIT                  ANSWER        UP     DEPLOYS      RESTARTS  IMAGES
blog  home    outdated  aaaaaaa (head bbbbbbb)  200 in 12 ms  99.9%  2, 1 failed  3, 1 OOM  1 newer

HOST            STATE  LEFT     ENDS        ISSUER
blog.home.test  ok     9 hours  2030-01-02  ${MARKUP}`);
});

test('an uptime says how long it was watched, where that is not the whole period', () => {
  const watched = (watched_seconds: number) =>
    formatReport({ ...report, apps: [{ ...report.apps[0], watched_seconds }] }, 'text');
  expect(watched(7200)).toContain('99.9% of 2 hours');
  expect(watched(86_000)).not.toContain('99.9% of');
});

test('Markdown and HTML show outside text as text', () => {
  const [markdown, html] = [formatReport(report, 'markdown'), formatReport(report, 'html')];
  expect(markdown.split(String.raw`\<img src=x\> \| \[a\](b) \*\*c\*\*`)).toHaveLength(3);
  expect(markdown).toContain('See `davit logs blog`.');
  expect(html.split('&#60;img src=x&#62;')).toHaveLength(3);
  expect(html).toContain('See <code>davit logs blog</code>.');
});

test('davit report exits with 1 for a server that is away, and with 2 for an unknown format', async () => {
  const davit = (...args: string[]) => attempt([process.execPath, DAVIT, '-c', offlineConfig({}), 'report', ...args]);
  const { code, stdout } = await davit('--json');
  expect(code).toBe(1);
  expect(JSON.parse(stdout)).toMatchObject({
    ok: false,
    apps: [],
    certificates: [],
    servers: [{ name: 'home', reachable: false }],
  });
  expect((await davit('--format', 'pdf')).code).toBe(2);
});
