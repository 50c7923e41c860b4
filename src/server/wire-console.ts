import { consoleRoutes } from '../pages/console/routes.ts'
import type { Feature } from './feature.ts'
import type { Parts } from './wire.ts'

export function consoleFeature(parts: Parts): Feature {
  return { routes: (app) => consoleRoutes(app, parts) }
}
