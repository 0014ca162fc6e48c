import fc from 'fast-check';
import { expect, test } from 'vitest';
import { siteSchema } from '../../src/config/schema/site.js';
import { snippetFault } from '../../src/config/snippet.js';
import { mapStrings } from '../../src/formats/data.js';
import { Renderer } from '../../src/proxy/caddyfile/render.js';
import { awkwardText } from '../support/awkward-text.js';
import { must } from '../support/processes.js';
import { profileOf, sectionFor } from '../support/sections.js';

const renderer = new Renderer(profileOf(), { gateways: [], modules: [] });
const render = (app: string, site: object) => renderer.section(sectionFor(app, site));

/** What `caddy adapt` makes of each file: its JSON, or undefined where it refuses. */
async function adapt(caddyfiles: string[]) {
  const script = `while read -r file; do echo "$file" | base64 -d >/tmp/Caddyfile; caddy adapt --config /tmp/Caddyfile 2>/dev/null || echo; done; echo end`;
  const input = caddyfiles.map((text) => `${Buffer.from(text).toString('base64')}\n`).join('');
  const output = await must(
    ['docker', 'run', '--rm', '-i', '--network=none', '--entrypoint=sh', 'caddy:2', '-c', `echo start; ${script}`],
    { input },
  );
  return output
    .split('\n')
    .slice(1, -1)
    .map((line) => (line ? JSON.parse(line) : undefined));
}

/** A site with `text` in every option that takes free text. */
const siteWith = (text: string) => ({
  headers: { 'X-Out': text },
  request_headers: { 'X-In': text },
  host_header: text,
  redirects: [
    { from: '/a', to: `/${text}.` },
    { from: '/b/*', to: `/${text}./*` },
  ],
  forward_auth: { app: 'portal', uri: `/${text}` },
  routes: [{ path: '/php/*', static: { root: 'www', cache_control: text }, service: 'php', php: { root: text } }],
});

test('text from a repo changes nothing in the config but its own value', async () => {
  const sampled = fc.sample(awkwardText, { seed: 4, numRuns: 300 });
  const texts = sampled.filter((text) => siteSchema.safeParse(siteWith(text)).success);
  // Only what no token can hold is refused.
  for (const text of sampled.filter((each) => !texts.includes(each))) expect(text).toMatch(/[\n\t]|`.*\\|\\.*`/su);
  expect(texts.length).toBeGreaterThan(150);
  const file = (values: string[]) => values.map((value, index) => render(`app${index}`, siteWith(value))).join('\n');
  const [actual, marked] = await adapt([file(texts), file(texts.map((_, index) => `MARK${index}MARK`))]);
  // Caddy drops the backslash before a brace as it handles a request, and then reads no placeholder there.
  const fill = (text: string) => text.replace(/MARK(\d+)MARK/, (_, index) => texts[index].replace(/[{}]/g, '\\$&'));
  expect(marked.apps.http.servers.srv0.routes).toHaveLength(texts.length);
  expect(actual).toEqual(mapStrings(marked, fill));
});

test('a snippet that davit accepts cannot reach another site', async () => {
  const word = fc.constantFrom(
    '{',
    '}',
    '"}"',
    '"{"',
    '`}`',
    '"',
    '`',
    '\\',
    '#',
    '# \\a',
    'a{',
    '}a',
    '{}',
    'a',
    '"a"}',
    'other.test',
  );
  const line = fc.oneof(
    fc.constantFrom('route {', '}', 'respond 200'),
    fc.array(word, { minLength: 1, maxLength: 3 }).map((words) => `vars ${words.join(' ')}`),
  );
  const snippets = fc
    .sample(fc.array(line, { minLength: 2, maxLength: 5 }), { seed: 4, numRuns: 2000 })
    .map((lines) => lines.join('\n'));
  const accepted = [...new Set(snippets.filter((snippet) => !snippetFault(snippet)))].slice(0, 50);
  const [plain, ...results] = await adapt(
    [undefined, ...accepted].map((snippet) => render('blog', { snippet }) + render('wiki', {})),
  );
  const loaded = results.filter(Boolean);
  expect(loaded.length).toBeGreaterThan(15);
  const { routes, errors } = plain.apps.http.servers.srv0;
  const [blog, wiki] = routes;
  for (const { apps } of loaded)
    expect(apps.http.servers).toEqual({
      srv0: { listen: [':443'], routes: [{ ...blog, handle: expect.anything() }, wiki], errors },
    });
});
