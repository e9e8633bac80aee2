
CREATE EVENT TRIGGER kdeaqp_drop ON sql_drop EXECUTE FUNCTION @extschema@.kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_rewrite ON table_rewrite EXECUTE FUNCTION @extschema@.kde_follow_ddl();
CREATE EVENT TRIGGER kdeaqp_alter ON ddl_command_end
    WHEN TAG IN ('ALTER TABLE', 'ALTER FOREIGN TABLE', 'ALTER MATERIALIZED VIEW', 'ALTER TYPE', 'REFRESH MATERIALIZED VIEW')
    EXECUTE FUNCTION @extschema@.kde_follow_ddl();
ALTER EVENT TRIGGER kdeaqp_drop ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_rewrite ENABLE ALWAYS;
ALTER EVENT TRIGGER kdeaqp_alter ENABLE ALWAYS;
COMMENT ON EVENT TRIGGER kdeaqp_drop IS 'deletes the synopses of dropped tables and columns';
COMMENT ON EVENT TRIGGER kdeaqp_rewrite IS 'keeps synopses across a rewrite of their table';
COMMENT ON EVENT TRIGGER kdeaqp_alter IS 'follows renamed and retyped columns';
