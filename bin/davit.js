#!/usr/bin/env node
// CommonJS, as Node starts its loader of ES modules only where it needs one.
require('../dist/package/bundle.cjs').runBundle();
