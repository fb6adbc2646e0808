# From the repository's root: docker build -f deploy/docker/Dockerfile -t fdfs-edge .

# Not Alpine: the native part is reached through glibc.
ARG BASE=node:22-slim

FROM ${BASE} AS build
WORKDIR /opt/fdfs-edge
COPY .npmrc package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY LICENSE tsconfig.json ./
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund && rm -r src && chmod +x dist/cli/main.js

FROM ${BASE}
COPY --from=build /opt/fdfs-edge /opt/fdfs-edge
RUN ln -s /opt/fdfs-edge/dist/cli/main.js /usr/local/bin/fdfs-edge
# The admin port has no password, so it stays inside the container unless asked for.
ENV NODE_ENV=production FDFS_EDGE_ADMIN_LISTEN=127.0.0.1:9888
# A number, so that Kubernetes can tell that it is not root.
USER 1000:1000
EXPOSE 8888
HEALTHCHECK --interval=15s --timeout=5s --start-period=15s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:9888/healthz').then((r) => process.exit(r.ok ? 0 : 1))"]
ENTRYPOINT ["fdfs-edge"]
CMD ["serve"]
