// Builds dist/, which the package ships: Node does not run TypeScript from inside node_modules.
// Of src/guard it holds only the files that the server imports. Types are checked by `npm run lint`.
import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'

process.chdir(join(import.meta.dirname, '..'))
rmSync('dist', { recursive: true, force: true })
const tsc = fileURLToPath(import.meta.resolve('typescript/bin/tsc'))
execFileSync(process.execPath, [tsc, '--project', 'tsconfig.build.json'], { stdio: 'inherit' })
cpSync('src/pages/assets', 'dist/pages/assets', { recursive: true })
cpSync('src/messages/catalogues', 'dist/messages/catalogues', { recursive: true })
chmodSync('dist/cli/main.js', 0o755)
