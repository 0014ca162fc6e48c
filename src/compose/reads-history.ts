const KEEP = 'BUILDKIT_CONTEXT_KEEP_GIT_DIR';
const READING =
  'archive|branch|cat-file|describe|diff|diff-index|for-each-ref|log|ls-files|ls-tree|name-rev|remote|rev-list|' +
  'rev-parse|shortlog|show|show-ref|status|submodule|symbolic-ref|tag|config(?: -\\S+)* remote\\.\\S+';
const git = (verbs: string): RegExp => new RegExp(`(?:^|[ (\`/=])git(?: -[cC] \\S+| --\\S+)* (?:${verbs})(?![\\w-])`);
const READS = git(READING);
const MAKES_REPO = git('clone|init');
// `.gi[t]` is how a Dockerfile copies it only if it is there.
const NAMES = /(?:^|[ /=])\.gi(?:t|\[t\])(?![\w.-])/;
/** Whoever deletes or skips `.git` wants it out of the image. */
const DISCARDS = /(?:^| )(?:rm|find) .*|--exclude[\w-]*[= ]\S+|\w+:\/\/\S+/g;

/** Each instruction on one line, with the quotes and commas of the JSON form gone. */
function instructionsOf(dockerfile: string): string[] {
  return dockerfile
    .replace(/^\s*#.*\n?/gm, '')
    .replace(/\\[ \t]*\r?\n/g, '')
    .split('\n')
    .map((line) =>
      line
        .replace(/\[\s*"|"\s*\]|,/g, ' ')
        .replace(/["']/g, '')
        .replace(/\s+/g, ' ')
        .trim(),
    );
}

/** Whether git runs on the build context, as far as the text tells, and not in a repo that the build cloned. */
function runsGit(instructions: string[]): boolean {
  let [cloned, inClone] = [false, false];
  for (const instruction of instructions) {
    if (/^FROM /i.test(instruction)) cloned = false;
    if (/^(FROM|(COPY|ADD)( --\S+)* \.\/?) |--mount=(?!\S*(cache|secret|ssh|tmpfs))/i.test(instruction))
      inClone = false;
    if (/^WORKDIR /i.test(instruction)) inClone = cloned;
    let moved = false;
    for (const command of instruction.split(/&&|[;|]/).map((each) => each.trim())) {
      if (MAKES_REPO.test(command)) cloned = true;
      if (MAKES_REPO.test(command) && / (\.\/?|init)$/.test(command) && !moved) inClone = true;
      if (/(^|[ (])cd /.test(command)) moved = true;
      const elsewhere = inClone || (cloned && (moved || / -C /.test(command)));
      if (READS.test(command) && !elsewhere) return true;
    }
  }
  return false;
}

/** Whether a build needs `.git`. One that does not ask gets none, since `COPY . .` would put the history in the image. */
export function readsHistory(dockerfile: string, args: Record<string, string | null> = {}): boolean {
  const instructions = instructionsOf(dockerfile);
  const declared = new RegExp(`^ARG (?:.* )?${KEEP}=(\\S*)`, 'im').exec(instructions.join('\n'))?.[1];
  if (/^(1|t|true)$/i.test(args[KEEP] ?? declared ?? '')) return true;
  const commands = instructions.flatMap((instruction) => instruction.split(/&&|[;|]/));
  return commands.some((command) => NAMES.test(command.replace(DISCARDS, ''))) || runsGit(instructions);
}
