import { DavitError } from './failure.js';

export interface Problem {
  severity: 'error' | 'warning';
  file: string;
  line: number;
  message: string;
}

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
