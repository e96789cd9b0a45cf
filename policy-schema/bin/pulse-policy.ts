#!/usr/bin/env node
import { createProgram } from '../cli/program.js';
import { runCommand } from '../support/command.js';

await runCommand(createProgram());
