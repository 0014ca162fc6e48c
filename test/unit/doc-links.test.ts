import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const pages = readdirSync('docs').filter((name) => name.endsWith('.md'));
const prose = (path: string) => readFileSync(path, 'utf8').replace(/^```.*?^```/gms, '');

function linksOf(path: string) {
  const text = prose(path).replace(/`[^`\n]*`/g, '');
  const links = [...text.matchAll(/\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: (\S+)/gm)].map(
    ([, inline, named]) => inline ?? named,
  );
  return links.filter((link) => !/^[a-z]+:/.test(link));
}

/** As GitHub names them. A repeated heading gets a number. */
function anchorsOf(path: string) {
  const names = [...prose(path).matchAll(/^#+ (.+)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, '')
      .replaceAll(' ', '-'),
  );
  return names.map((name, index) => {
    const earlier = names.slice(0, index).filter((each) => each === name).length;
    return earlier > 0 ? `${name}-${earlier}` : name;
  });
}

test.each(['README.md', ...pages.map((name) => `docs/${name}`)])('each relative link of %s resolves', (page) => {
  const broken = linksOf(page).filter((link) => {
    const [file, anchor] = link.split('#');
    const target = file ? join(dirname(page), file) : page;
    return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
  });
  expect(broken).toEqual([]);
});

test('the index lists every page', () => {
  const listed = linksOf('docs/README.md');
  expect(pages.filter((name) => !listed.includes(name))).toEqual(['README.md']);
});
