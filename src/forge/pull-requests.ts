export interface PullRequest {
  number: number;
  url: string;
  title: string;
  body: string;
  /** The branch that it proposes, unless that is in a fork. */
  branch?: string;
}

export type PullRequestText = Pick<PullRequest, 'title' | 'body'>;

/** Where the forges' pull requests differ. */
export interface PullDialect {
  /** Under the repo's path. */
  path: string;
  openOnly: string;
  editMethod: 'PATCH' | 'PUT';
  closing: object;
  text(text: PullRequestText): object;
  branches(from: string, into: string): object;
  read(answer: unknown): PullRequest;
}

interface Side {
  ref?: string;
  repo?: { id: number } | null;
}

interface GitHubPull {
  number: number;
  html_url: string;
  title: string;
  body: string | null;
  head?: Side;
  base?: Side;
}

interface MergeRequest {
  iid: number;
  web_url: string;
  title: string;
  description: string | null;
  source_branch: string;
  source_project_id: number;
  target_project_id: number;
}

/** Gitea and Forgejo have the same. */
export const githubPulls: PullDialect = {
  path: 'pulls',
  openOnly: 'state=open',
  editMethod: 'PATCH',
  closing: { state: 'closed' },
  text: ({ title, body }) => ({ title, body }),
  branches: (head, base) => ({ head, base }),
  read: (answer) => {
    const { number, html_url, title, body, head, base } = answer as GitHubPull;
    const branch = head?.repo?.id === base?.repo?.id ? head?.ref : undefined;
    return { number, url: html_url, title, body: body ?? '', branch };
  },
};

export const gitlabPulls: PullDialect = {
  path: 'merge_requests',
  openOnly: 'state=opened',
  editMethod: 'PUT',
  closing: { state_event: 'close' },
  text: ({ title, body }) => ({ title, description: body }),
  branches: (source_branch, target_branch) => ({ source_branch, target_branch }),
  read: (answer) => {
    const { iid, web_url, title, description, source_branch, ...projects } = answer as MergeRequest;
    const branch = projects.source_project_id === projects.target_project_id ? source_branch : undefined;
    return { number: iid, url: web_url, title, body: description ?? '', branch };
  },
};
