import { expect, it } from 'vitest';
import { parse } from 'yaml';
import { withSource } from '../../src/config/add-source.js';

const source = { repo: 'https://git.example.com/me/new.git', token: '${TOKEN}' };
const lines = (indent: string) => `${indent}- repo: ${source.repo}\n${indent}  token: \${TOKEN}\n`;

it.each([
  ['a list', '# top\nsources:   # mine\n    - repo: a    # first\n', '    ', '\n# about poll\npoll:   1m\n'],
  ['a list that is not indented', 'sources:\n- repo: a\n  branch: x\n', '', 'poll: 1m\n'],
  ['a flow item', 'sources:\n  - { repo: a }  # short\n', '  ', ''],
  ['a nested list', 'sources:\n  - repo: a\n    profile:\n      - home\n', '  ', '  # - repo: later\npoll: 1m\n'],
  ['an empty key', 'sources: # none yet\n', '  ', '  # - repo: sample\npoll: 1m\n'],
])('adds to %s and changes no other line', (_name, before, indent, after) => {
  expect(withSource(before + after, source)).toBe(before + lines(indent) + after);
});

it.each([
  ['', 0],
  ['poll: 1m # note', 0],
  ['sources: []  # note\npoll: 1m\n', 0],
  ['sources: [{ repo: a }] # note\n', 1],
  ['sources:\n  - repo: a # note', 1],
  ['{ "poll": "1m" } # note', 0],
  ['poll: 1m\nsources:\n  [] # note\n', 0],
])('adds to %j and keeps the comment', (text, others) => {
  const result = withSource(text, source);
  expect(parse(result)).toEqual({ ...parse(text), sources: [...Array(others).fill({ repo: 'a' }), source] });
  expect(result.includes('# note')).toBe(text.includes('# note'));
});
