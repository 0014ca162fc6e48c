const TOKEN = /#.*|"(?:[^"\\]|\\.)*"|`[^`]*`|\S+/g;
const UNSAFE = /\{\$|<<|\\\s*$|\p{Cc}|[^\S ]/u;

/** A raw snippet as lines of Caddyfile tokens, without its comments. */
export function snippetLines(snippet: string): string[][] {
  return snippet
    .split('\n')
    .map((line) => [...line.matchAll(TOKEN)].map(([token]) => token).filter((token) => !token.startsWith('#')));
}

/** Why a raw snippet might reach past its site block, if it might. */
export function snippetFault(snippet: string): string | undefined {
  if (snippet.split('\n').some((line) => UNSAFE.test(line.replaceAll('\t', ' ')))) {
    return 'A snippet cannot use {$VAR}, heredocs, continued lines or control characters. Write each directive out on its line.';
  }
  let depth = 0;
  for (const tokens of snippetLines(snippet)) {
    for (const [index, token] of tokens.entries()) {
      const bare = token.replace(/^(["`])(.*)\1$/, '$2');
      if (bare === token && /["`\\]$|^["`\\]/.test(token))
        return 'A quote in the snippet is not closed on its line. Close it.';
      if (bare === 'import' && index === 0) return 'A snippet cannot import. Use a template of your own.';
      if (bare !== '{' && bare !== '}') continue;
      const inPlace = token === '{' ? index > 0 && index === tokens.length - 1 : token === '}' && tokens.length === 1;
      depth += bare === '{' ? 1 : -1;
      if (!inPlace || depth < 0)
        return 'The snippet would leave its site block. End a line with {, and put each matching } on a line of its own.';
    }
  }
  return depth === 0 ? undefined : 'The snippet opens a block that it does not close. Add the }.';
}
