/** One job of a CI system, or one commit status. */
export interface Check {
  name: string;
  state: 'pending' | 'passed' | 'failed';
}

/** One of the lists in which a forge keeps a commit's checks. */
export interface CheckList {
  /** Under the repo's path, ending in `?` or `&`. */
  address(commit: string, ref: string): string;
  read(page: unknown): Check[];
}

/** A word that davit does not know counts as pending, which deploys nothing. */
function stateOf(word: string): Check['state'] {
  if (/^(success|neutral|skipped|warning)$/.test(word)) return 'passed';
  return /^(failure|failed|error|cancell?ed|timed_out|startup_failure|stale)$/.test(word) ? 'failed' : 'pending';
}

/** The latest status of each name. GitHub calls its field `state`, and Gitea `status`. */
export const combinedStatus: CheckList = {
  address: (commit) => `commits/${commit}/status?`,
  read: (page) =>
    ((page as { statuses?: { context: string; state?: string; status?: string }[] | null }).statuses ?? []).map(
      ({ context, state, status }) => ({ name: context, state: stateOf(state ?? status ?? '') }),
    ),
};

/** GitHub Actions and other GitHub apps set no statuses. */
export const checkRuns: CheckList = {
  address: (commit) => `commits/${commit}/check-runs?filter=latest&`,
  read: (page) =>
    ((page as { check_runs?: { name: string; conclusion: string | null }[] }).check_runs ?? []).map(
      ({ name, conclusion }) => ({ name, state: stateOf(conclusion ?? '') }),
    ),
};

/** A job that may fail holds nothing up once it has ended, and nor does an optional manual one. */
export const gitlabStatuses: CheckList = {
  address: (commit, ref) => `repository/commits/${commit}/statuses?ref=${encodeURIComponent(ref)}&`,
  read: (page) =>
    (page as { name: string; status: string; allow_failure?: boolean }[]).map(({ name, status, allow_failure }) => ({
      name,
      state: allow_failure && /^(failed|canceled|manual)$/.test(status) ? 'passed' : stateOf(status),
    })),
};
