export interface Problem {
  severity: 'error' | 'warning';
  file: string;
  line: number;
  message: string;
}

/** A failure whose message names the cause and the fix. */
export class DavitError extends Error {}

/** Not the commit's fault (a server or forge is away, a disk is full), so the work is tried again later. */
export class Outage extends DavitError {}

/** An outage only as long as it passes: after a few tries, it counts as the commit's failure. */
export class Hiccup extends Outage {}

/** Files that users write have errors. */
export class Invalid extends DavitError {
  readonly problems: Problem[];

  constructor(problems: Problem[]) {
    super(problems.filter(isError).map(formatProblem).join('\n'));
    this.problems = problems;
  }
}

export function isError(problem: Problem): boolean {
  return problem.severity === 'error';
}

export function refuseErrors(problems: Problem[]): void {
  if (problems.some(isError)) throw new Invalid(problems);
}

/** Runs every step, and refuses once with the problems of them all. */
export function together<T extends unknown[] | []>(steps: { [K in keyof T]: () => T[K] }): T {
  const problems = new Map<string, Problem>();
  const results = steps.map((step) => {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof Invalid)) throw error;
      for (const problem of error.problems) problems.set(formatProblem(problem), problem);
      return undefined;
    }
  });
  refuseErrors([...problems.values()]);
  return results as T;
}

export function formatProblem({ file, line, severity, message }: Problem): string {
  return `${file}:${line}: ${severity}: ${message}`;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message.trim() : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}
