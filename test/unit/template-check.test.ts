import { basename } from 'node:path';
import { expect, test } from 'vitest';
import { isRecord } from '../../src/formats/data.js';
import { portalView, siteView } from '../../src/proxy/caddyfile/view.js';
import { type Shape, step } from '../../src/proxy/check/shape.js';
import { templateProblems } from '../../src/proxy/check/templates.js';
import { templateVariables } from '../../src/proxy/check/variables.js';
import { folderWith } from '../support/folders.js';
import { DAVIT } from '../support/homelab.js';
import { attempt } from '../support/processes.js';
import { RELEASES } from '../support/releases/fixtures.js';
import { copiesOf, setupsOf } from '../support/releases/templates.js';
import { profileOf, sectionFor } from '../support/sections.js';

function problemsOf(templates: Record<string, string>) {
  const files = Object.entries(templates).map(([name, text]) => [`templates/${name}.liquid`, text]);
  return templateProblems(folderWith(Object.fromEntries(files))).map(
    ({ file, line, severity, message }) => `${basename(file, '.liquid')}:${line}: ${severity}: ${message}`,
  );
}

test('the built-in templates use only known variables', () => {
  expect(problemsOf({ empty: '' })).toEqual([]);
});

test.each(RELEASES)('so do copies of those of %s', (release) => {
  expect(templateProblems(folderWith(copiesOf(release)))).toEqual([]);
});

test('every value that a template gets is known', () => {
  const unknown = (value: unknown, shape: Shape | undefined, path: string): string[] => {
    if (!shape) return [path];
    const parts = Array.isArray(value) ? [...value.entries()] : isRecord(value) ? Object.entries(value) : [];
    return parts.flatMap(([key, part]) => unknown(part, step(shape, key), `${path}.${key}`));
  };
  const { global, site: scope } = templateVariables();
  const found = RELEASES.flatMap((release) => Object.values(setupsOf(release))).flatMap((setup) => {
    const profile = profileOf(setup.profile);
    const sites = Object.entries(setup.apps).flatMap(([app, { site }]) => sectionFor(app, site, profile).sites);
    return [
      ...unknown(portalView(profile), global.portal, 'portal'),
      ...sites.flatMap((site) => unknown(siteView(site, profile, ['10.213.0.1']), scope.site, 'site')),
    ];
  });
  expect(found).toEqual([]);
});

test.each([
  ['{% if site.compress %}', /not closed/],
  ['{{ site.host | upcse }}', /undefined filter: upcse/],
  ['{% frob %}', /tag "frob" not found/],
  ['{{ site.host', /not closed/],
  ["{% render 'gards' %}", /There is no template "gards"/],
])('%s is an error, with its line', (text, cause) => {
  const problems = problemsOf({ sign: `# One\n${text}\n` });
  expect(problems).toEqual([expect.stringMatching(/^sign:2: error: /)]);
  expect(problems[0]).toMatch(cause);
});

test.each([
  ['sign', '{{ stie.host }}', '"stie", which is always empty here. Did you mean "site"?'],
  ['sign', '{% if site.hots %}{% endif %}', '"site.hots", which is always empty here. Did you mean "host"?'],
  ['sign', '{{ site.host | append: profile.domian }}', '"profile.domian"'],
  ['sign', '{{ site.host.name }}', '"site.host.name"'],
  ['sign', '{{ site.routes[0].upstreams.first.prot }}', '"site.routes.0.upstreams.first.prot"'],
  ['sign', '{% for each in site.routes %}{{ each.pth }}{% endfor %}', '"each.pth"'],
  ['sign', '{% for each in site.routes %}{% endfor %}{{ each }}', '"each"'],
  ['sign', '{{ portal.url }}', '"portal"'],
  ['global', '{{ site.host }}', '"site"'],
  ['tls', '{{ route.id }}', '"route"'],
  ['proxy', '{{ upstream.health_check.pat }}', '"upstream.health_check.pat"'],
])('in %s, %s gets one warning', (name, text, cause) => {
  expect(problemsOf({ [name]: `# One\n${text}\n` })).toEqual([
    expect.stringContaining(`${name}:2: warning: Unknown variable ${cause}`),
  ]);
});

test("a template's own variables, and what it hands to a part, are known", () => {
  const sign = `{% if app %}{% assign a = 1 %}{% endif %}{% capture b %}{{ a }}{% endcapture %}
    {{ b.size }} {{ site.vars.anything }} {{ site[app] }} {% if site.snippet == nil or site.aliases == empty %}{% endif %}
    {% for i in (1..2) %}{{ forloop.index }} {{ i }}{% endfor %} {% # {{ nothing }} %}
    {% render 'part', text: 'a', way: site.routes.first %} {% include 'inline' %}
    {% render 'item' for site.aliases as alias %}`;
  const parts = { part: '{{ text }} {{ way.id }}', inline: '{{ a }}', item: '{{ alias }} {{ forloop.last }}' };
  expect(problemsOf({ sign, ...parts })).toEqual([]);
  expect(problemsOf({ sign, ...parts, part: '{{ a }}\n{{ way.di }}' })).toEqual([
    expect.stringContaining('part:1: warning: Unknown variable "a"'),
    expect.stringContaining('part:2: warning: Unknown variable "way.di"'),
  ]);
});

test('a template that includes itself is read once', () => {
  expect(problemsOf({ loop: "{% render 'loop' %}{{ nothing }}" })).toHaveLength(1);
});

test('davit validate reports templates beside the config, and fails only for an error', async () => {
  const validate = (files: object) => {
    const cwd = folderWith({ 'davit.yaml': { sources: [] }, 'profiles/home.yaml': { domain: 'home.test' }, ...files });
    return attempt([process.execPath, DAVIT, 'validate'], { cwd });
  };
  expect(await validate({ 'templates/sign.liquid': '{{ site.hots }}' })).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/^templates\/sign\.liquid:1: warning: Unknown variable "site\.hots"/),
  });
  expect(
    await validate({ 'templates/site.liquid': '\n{% if a %}', 'profiles/home.yaml': { domain: 1 } }),
  ).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^profiles\/home\.yaml:1: error: .*\ntemplates\/site\.liquid:2: error: /),
  });
});
