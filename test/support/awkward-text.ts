import fc from 'fast-check';

const PIECES = [
  ...'"\'`\\{}$#* \n\t%?&;<>@-aé',
  ...[
    '{env.PATH}',
    '{$PATH}',
    '{$UNSET:x}',
    '{file./davit/Caddyfile}',
    '{host}',
    '{header.Host}',
    '{args[0]}',
    '{block}',
  ],
  ...['<<END', 'import', '}\nother.test {', '\\"', '\\{', '{$', '\u2028'],
];

/** Text made of everything that a Caddyfile gives a meaning to. */
export const awkwardText = fc.string({ unit: fc.constantFrom(...PIECES), minLength: 1, maxLength: 6 });
