FROM node:24-slim AS build
WORKDIR /opt/fieldgate
COPY . .
# No dependency of the server needs its install script: argon2 ships compiled.
RUN npm ci --ignore-scripts
RUN npm run build
RUN npm ci --ignore-scripts --omit=dev

FROM node:24-slim
COPY --from=build /opt/fieldgate/package.json /opt/fieldgate/package.json
COPY --from=build /opt/fieldgate/node_modules /opt/fieldgate/node_modules
COPY --from=build /opt/fieldgate/dist /opt/fieldgate/dist
COPY --from=build /opt/fieldgate/migrations /opt/fieldgate/migrations
COPY --from=build /opt/fieldgate/docs/fieldgate.schema.json /opt/fieldgate/docs/fieldgate.schema.json
RUN ln -s /opt/fieldgate/dist/cli/main.js /usr/local/bin/fieldgate
# It holds fieldgate.yaml and, without DATABASE_URL, the embedded database and the master key.
RUN install -d -o 1000 -g 1000 /srv/fieldgate
WORKDIR /srv/fieldgate
# The image's user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
ENV NODE_ENV=production HOST=0.0.0.0 PORT=8400
EXPOSE 8400
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.PORT}/readyz`).then(({ ok }) => process.exit(ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["fieldgate"]
CMD ["serve"]
