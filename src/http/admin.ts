import express, { type ErrorRequestHandler, type Response, Router } from 'express';
import type { Agent } from '../agent/agent.js';
import { DavitError, messageOf } from '../errors/failure.js';
import { mask } from '../errors/mask.js';
import { packagePath, version } from '../package/files.js';
import { Access, Refused } from './access.js';
import { apiRoutes } from './api/api.js';
import { metricsRoutes } from './metrics.js';
import type { Failure, GetAnswers, PostAnswers } from './responses.js';

/** The styles and icon, and the scripts that dashboard/tsconfig.json builds. */
const ASSET_FOLDERS = ['dashboard/assets', 'dist/browser/dashboard/src'];

const HEADERS = {
  'content-security-policy': [
    "default-src 'none'",
    ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cross-origin-resource-policy': 'same-origin',
  'cache-control': 'no-store',
};

function answerErrors(agent: Agent): ErrorRequestHandler {
  return (error, request, response: Response<Failure>, next) => {
    if (response.headersSent) return next(error);
    const answer = (status: number, message: string): void =>
      void response.status(status).json({ error: mask(message) });
    if (error instanceof Refused) {
      if (error.status === 401) response.set('www-authenticate', 'Bearer');
      return answer(error.status, error.message);
    }
    // A parser's own message quotes the body, which may hold the token.
    if (error.status >= 400 && error.status < 500)
      return answer(error.status, 'The request cannot be read. Check its path, and send at most 4 KB of valid JSON.');
    if (error instanceof DavitError) return answer(502, error.message);
    agent.log.error(mask(`${request.method} ${request.path} failed: ${messageOf(error)}`));
    answer(500, 'The agent failed to answer. Its log says why.');
  };
}

/** Every route but `/webhook` and `/healthz`. */
export function adminRoutes(agent: Agent): Router {
  const router = Router();
  const access = new Access(agent);
  const json = express.json({ limit: '4kb' });
  const root = packagePath('dashboard');

  router.use((request, response, next) => {
    if (!/^\/($|(assets|api|metrics)(\/|$))/.test(request.path)) return next('router');
    response.set(HEADERS);
    if (agent.config.admin_token) return next();
    throw new Refused(404, 'The dashboard, API and metrics are off. Set admin_token in davit.yaml to turn them on.');
  });
  // The page holds no data. It shows the login form for as long as the API refuses it.
  router.get('/', (request, response) => {
    if (!access.admits(request, response)) response.status(401).set('www-authenticate', 'Bearer');
    response.sendFile('index.html', { root, etag: false, lastModified: false, acceptRanges: false });
  });
  for (const folder of ASSET_FOLDERS)
    router.use('/assets', express.static(packagePath(folder), { index: false, redirect: false }));
  router.post('/api/session', json, (request, response: Response<PostAnswers['/session']>) =>
    access.logIn(request, response),
  );
  router.use('/metrics', access.guard('metrics'), metricsRoutes(agent));

  router.use(access.guard('admin'));
  router.get('/api/session', (request, response: Response<GetAnswers['/session']>) => {
    response.json({ version: version(), csrf_token: access.csrfTokenOf(request) ?? null });
  });
  router.delete('/api/session', (request, response) => access.logOut(request, response));
  // `curl -d` calls its body a form, and a rollback must not lose its release to that.
  router.use('/api', express.json({ limit: '4kb', type: () => true }), apiRoutes(agent));
  router.use(() => {
    throw new Refused(404, 'There is no such route. docs/dashboard.md lists them.');
  });
  return router.use(answerErrors(agent));
}
