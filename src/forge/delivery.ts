import type { IncomingHttpHeaders } from 'node:http';
import { isRecord } from '../formats/data.js';
import type { Envelope } from './envelope.js';
import { gitea } from './gitea.js';
import { github } from './github.js';
import { gitlab } from './gitlab.js';

export interface Push {
  /** `owner/name`, as the forge spells it. On GitLab, subgroups stand between the two. */
  repo: string;
  ref: string;
  before: string;
  after: string;
  deleted: boolean;
  defaultBranch?: string;
}

/** Gitea also sends GitHub's headers, so it is asked first. */
export function envelopeOf(headers: IncomingHttpHeaders): Envelope | undefined {
  const header = (name: string): string | undefined => headers[name]?.toString();
  const envelope = gitea(header) ?? github(header) ?? gitlab(header);
  return envelope && ('token' in envelope.proof || /^[\da-f]{64}$/i.test(envelope.proof.signature))
    ? envelope
    : undefined;
}

/** The forges share this much of their payloads. A payload's URLs name a repo at most, and are never used. */
export function readPush(event: string, payload: unknown): Push {
  const text = (value: unknown): string => (typeof value === 'string' ? value.slice(0, 300) : '');
  const { repository, project, ref, ref_type, before, after, deleted } = isRecord(payload)
    ? payload
    : ({} as Record<string, unknown>);
  const { full_name, name, owner, clone_url, default_branch } = isRecord(repository)
    ? repository
    : ({} as Record<string, unknown>);
  const onGitLab = isRecord(project) ? project : {};
  const login = isRecord(owner) ? text(owner.login) || text(owner.username) || text(owner.name) : '';
  const fromUrl = text(clone_url).split(/[/:]/).slice(-2).join('/');
  const qualified = event === 'delete' && !text(ref).startsWith('refs/');
  return {
    repo: (
      text(onGitLab.path_with_namespace) ||
      text(full_name) ||
      (login && text(name) ? `${login}/${text(name)}` : fromUrl || text(name))
    ).replace(/\.git$/i, ''),
    ref: qualified ? `refs/${ref_type === 'branch' ? 'heads' : 'tags'}/${text(ref)}` : text(ref),
    before: text(before),
    after: text(after),
    deleted: event === 'delete' || deleted === true || /^0+$/.test(text(after)),
    defaultBranch: text(default_branch) || text(onGitLab.default_branch) || undefined,
  };
}
