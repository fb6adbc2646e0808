#!/usr/bin/env node
import { holdSignals } from '../util/early-signals.js';

if (process.argv[2] === 'serve') holdSignals();
await import('./program.js');
