/* The numbers of a small model are part of its source, so it needs no files. */

static fmi2Status find_numbers(Instance *self, const char *folder) {
    (void)folder;
    self->numbers = model_numbers;
    return fmi2OK;
}
