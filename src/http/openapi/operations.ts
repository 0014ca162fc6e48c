// One entry for each route under /api. The type checker refuses a path of responses.ts that has none here.

import * as z from 'zod';
import * as inputs from '../inputs.js';
import type { DeletePath, GetAnswers, PostAnswers } from '../responses.js';
import * as answers from './answers.js';
import { backup, certificate, report } from './report.js';
import { number, text } from './shapes.js';
import { unknown } from './unknown.js';
import { updateList } from './updates.js';

export interface Operation<Answer = unknown> {
  summary: string;
  /** Of a success. Default: 200. */
  status?: number;
  answer: z.ZodType<Answer>;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** It needs no token. */
  open?: boolean;
}

type Operations<Answers> = { [Path in keyof Answers]: Operation<Answers[Path]> };

const listing = z.object({ unknown: unknown.array() });
const queues = { status: 202, answer: z.object({ job: number }) };

const get: Operations<GetAnswers> = {
  '/session': { summary: 'Give the version, and a login’s CSRF token', answer: answers.session },
  '/apps': { summary: 'List the apps', answer: listing.extend({ apps: answers.appSummary.array() }) },
  '/apps/:profile/:app': { summary: 'Show an app with its services and releases', answer: answers.appDetail },
  '/apps/:profile/:app/logs': {
    summary: 'Read what an app’s containers log',
    query: inputs.logQuery,
    answer: z.object({ lines: answers.containerLine.array() }),
  },
  '/apps/:profile/:app/checkpoint': {
    summary: 'Say what a rollback with data would go back to',
    query: inputs.releaseQuery,
    answer: answers.dataRollback,
  },
  '/backups': { summary: 'Say how each app’s backups are doing', answer: listing.extend({ backups: backup.array() }) },
  '/jobs/:job': { summary: 'Follow a job of the queue', query: inputs.jobQuery, answer: answers.jobDetail },
  '/scheduled-jobs': {
    summary: 'List scheduled jobs with their runs',
    answer: listing.extend({ jobs: answers.chore.array() }),
  },
  '/scheduled-jobs/runs/:run': { summary: 'Read a run’s last lines', answer: z.object({ output: text.array() }) },
  '/servers': { summary: 'List the servers', answer: z.object({ servers: answers.server.array() }) },
  '/certificates': { summary: 'List the certificates', answer: listing.extend({ certificates: certificate.array() }) },
  '/deliveries': {
    summary: 'List recent webhooks, and what came of each',
    query: inputs.deliveriesQuery,
    answer: z.object({ deliveries: answers.delivery.array() }),
  },
  '/report': { summary: 'Give the latest report', answer: z.object({ report: report.nullable() }) },
  '/updates': { summary: 'List the newer images that are known', answer: updateList },
  '/openapi.json': { summary: 'Give this description', answer: z.looseObject({}) },
};

const post: Operations<PostAnswers> = {
  '/session': { summary: 'Log in, and get a cookie', open: true, body: inputs.loginBody, answer: answers.login },
  '/report': { summary: 'Make a report now', answer: z.object({ report }) },
  '/updates': { summary: 'Ask the registries for newer images now', answer: updateList },
  '/apps/:profile/:app/deploy': { summary: 'Deploy the branch head', ...queues },
  '/apps/:profile/:app/rollback': { summary: 'Go back to a kept release', body: inputs.actionBody, ...queues },
  '/apps/:profile/:app/stop': { summary: 'Stop an app', ...queues },
  '/apps/:profile/:app/start': { summary: 'Start an app that was stopped', ...queues },
  '/apps/:profile/:app/restart': { summary: 'Restart an app, losing no request', ...queues },
  '/apps/:profile/:app/backup': { summary: 'Back an app up now', ...queues },
  '/apps/:profile/:app/drill': { summary: 'Try an app’s newest backup', ...queues },
  '/apps/:profile/:app/jobs/:name/run': { summary: 'Run a scheduled job now', ...queues },
};

const remove: Operations<Record<DeletePath, void>> = {
  '/session': { summary: 'Log out', status: 204, answer: z.void() },
};

export const OPERATIONS: Record<string, Record<string, Operation>> = { get, post, delete: remove };
