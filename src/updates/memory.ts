import type { Config } from '../config/load.js';
import { findSource } from '../sources/sources.js';
import type { NewJob, UpdateOrder } from '../store/jobs.js';
import { Observation } from '../store/observation.js';
import type { Store } from '../store/store.js';
import type { Target, TargetId } from '../store/targets.js';
import type { AppUpdates, ImageUpdate, RejectedUpdate, UpdateFindings } from './model.js';
import { describeUpdates } from './words.js';

/** The last look at the registries for one target. */
export interface LastCheck extends UpdateFindings {
  at: number;
}

/** One value of the store. */
export class Fact<T> {
  private readonly store: Store;
  private readonly key: string;

  constructor(store: Store, key: string) {
    this.store = store;
    this.key = key;
  }

  get(): T | undefined {
    return this.store.fact(this.key);
  }

  set(value: T | undefined): void {
    this.store.setFact(this.key, value);
  }
}

export function lastCheckOf(store: Store, { app, profile }: TargetId): Fact<LastCheck> {
  return new Fact(store, `updates-found:${profile}:${app}`);
}

/** The last check of a target in which every registry answered. */
export function registriesOf(store: Store, { app, profile }: TargetId): Observation<ImageUpdate[]> {
  const describe = (updates: ImageUpdate[]): string =>
    updates.length > 0 ? `it could update ${describeUpdates(updates)}` : 'it had no update';
  return new Observation(store, 'registry', `${app} on ${profile}`, describe);
}

export function rejectedOf(store: Store, app: string): Fact<RejectedUpdate[]> {
  return new Fact(store, `updates-rejected:${app}`);
}

/** The pull request that davit last opened, and the images in it. */
export function proposalOf(store: Store, { app, branch }: Target): Fact<{ images: string[]; url?: string }> {
  return new Fact(store, `updates-proposed:${app}:${branch}`);
}

/** A preview is a branch under review, which is not davit's to change. */
export function updatableTargets(store: Store): Target[] {
  const targets = store.targets.all().filter(({ gone, previewOf }) => !gone && !previewOf);
  return targets.sort((a, b) => a.app.localeCompare(b.app) || a.after.length - b.after.length);
}

/** All have one subject, so the queue runs them one at a time, and leaves each app free for its own deploys. */
export function updateJob(update: UpdateOrder): Omit<NewJob, 'trigger'> {
  return { kind: 'update', subject: '', profile: '', options: { update } };
}

/** What is known, with no registry asked. */
export function knownUpdates(config: Config, store: Store): AppUpdates[] {
  return updatableTargets(store).map((target) => {
    const { available = [], errors = [], at } = lastCheckOf(store, target).get() ?? {};
    return {
      app: target.app,
      profile: target.profile,
      mode: findSource(config, target)?.updates?.mode ?? null,
      checked_at: at ? new Date(at).toISOString() : null,
      available,
      errors,
      unknown: registriesOf(store, target).unknown() ?? null,
      rejected: rejectedOf(store, target.app).get() ?? [],
      pull_request: (available.length > 0 && proposalOf(store, target).get()?.url) || null,
    };
  });
}
