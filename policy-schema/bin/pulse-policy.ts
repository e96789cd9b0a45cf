#!/usr/bin/env node
import { runCommand } from '../../common/index.js';
import { createProgram } from '../cli/program.js';

await runCommand(createProgram());
