// What the runtime takes to start and end.
