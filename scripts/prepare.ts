// Builds both packages, at `npm install` and `npm pack`.
// In a clone, `npx fieldgate` links the clone into npm's cache, which runs this too. A build there would take many
// silent seconds, and delete files from under a running server.
import { execSync } from 'node:child_process'
import { existsSync } from 'node:fs'

if (process.env.npm_command !== 'exec' || !existsSync('dist/cli/main.js'))
  execSync('npm run build --workspace fieldgate-guard && npm run build', { stdio: 'inherit' })
