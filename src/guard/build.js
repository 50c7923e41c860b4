import { execFileSync } from 'node:child_process'
import { cpSync, rmSync, writeFileSync } from 'node:fs'
import { createRequire } from 'node:module'

process.chdir(import.meta.dirname)
rmSync('dist', { recursive: true, force: true })
execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], {
  stdio: 'inherit',
})

// CommonJS gets its own declarations but the same code, so a program that uses both has one guard.
cpSync('dist/module', 'dist/commonjs', { recursive: true, filter: (path) => !path.endsWith('.js') })
writeFileSync('dist/commonjs/package.json', '{ "type": "commonjs" }\n')
writeFileSync('dist/commonjs/index.js', "module.exports = require('../module/index.js')\n")
